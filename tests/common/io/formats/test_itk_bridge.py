import sys

import pytest

from brainbundles.errors import UsageError
from brainbundles.io.formats.itk_bridge import require_itk
from brainbundles.transforms import N4BiasCorrectiond


def test_n4_without_itk_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "itk", None)
    with pytest.raises(UsageError, match=r"^N4 .* pip install itk$"):
        N4BiasCorrectiond()


def test_itk_without_the_module_is_not_enough():
    require_itk("Elastix", "Elastix", "itk-elastix")
    with pytest.raises(UsageError, match="pip install itk-other"):
        require_itk("Another method", "Other", "itk-other")
