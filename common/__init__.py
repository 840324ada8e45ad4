"""Brain MRI segmentation as a collection of MONAI bundles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .bundle import monai_command as _monai_command
from .bundle.finding import FAMILIES as _FAMILIES
from .errors import InputError, UsageError

if TYPE_CHECKING:
    from .api import segment
    from .core.segmentation import Segmentation

__version__ = "0.3.0"
__all__ = ["InputError", "Segmentation", "UsageError", "segment"]

__path__.append(str(_FAMILIES))  # so that the family dense/ is `brainbundles.dense`
_monai_command.take_charge()


def __getattr__(name: str) -> Any:
    """Import numpy and nibabel only for those who need them, so that the command starts at once."""
    modules = {"segment": ".api", "Segmentation": ".core.segmentation"}
    if name in modules:
        return getattr(import_module(modules[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
