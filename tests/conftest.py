import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real scans that docs/data.md describes."""
    if not os.environ.get("BRAINBUNDLES_DATA"):
        pytest.skip("BRAINBUNDLES_DATA does not name the data folder")
    return Path(os.environ["BRAINBUNDLES_DATA"]).resolve()
