from importlib import import_module
from types import SimpleNamespace

import pytest

from brainbundles.bundle import find_bundle, open_bundle


@pytest.fixture(scope="package")
def scripts():
    """The modules of slant's `scripts/`, as attributes."""
    with open_bundle("slant"):
        names = [path.stem for path in (find_bundle("slant") / "scripts").glob("[a-z]*.py")]
        return SimpleNamespace(**{name: import_module(f"scripts.{name}") for name in names})
