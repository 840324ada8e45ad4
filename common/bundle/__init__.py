"""Finding a bundle, opening its configs, and their settings."""

from .finding import find_bundle
from .opening import open_bundle

__all__ = ["find_bundle", "open_bundle"]
