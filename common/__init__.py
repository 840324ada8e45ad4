"""Brain MRI segmentation as a collection of MONAI bundles."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ._released import old_modules
from .bundle import monai_command as _monai_command
from .errors import InputError, UsageError

if TYPE_CHECKING:
    from .api import segment
    from .core.segmentation import Segmentation

__version__ = "0.2.0"
__all__ = ["InputError", "Segmentation", "UsageError", "segment"]

__path__.append(old_modules())
_monai_command.shorten_errors()


def __getattr__(name: str) -> Any:
    """Import numpy and nibabel only for those who need them, so that the command starts at once."""
    modules = {"segment": ".api", "Segmentation": ".core.segmentation"}
    if name in modules:
        return getattr(import_module(modules[name], __name__), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)  # an old module is no longer loaded along with the others
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
