"""Brain MRI segmentation as a collection of MONAI bundles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import monai_command
from .errors import InputError, UsageError

if TYPE_CHECKING:
    from .api import segment
    from .segmentation import Segmentation

__version__ = "0.1.0"
__all__ = ["InputError", "Segmentation", "UsageError", "segment"]

monai_command.shorten_errors()


def __getattr__(name: str) -> Any:
    """Import numpy and nibabel only for those who need them, so that the command starts at once."""
    modules = {"segment": ".api", "Segmentation": ".segmentation"}
    if name not in modules:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(modules[name], __name__), name)
