"""ITK, which is imported only when it is used: loading its modules takes many seconds."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import UsageError


def require_itk(method: str, module: str, package: str) -> None:
    """Refuses `method` at once, with no import, unless ITK has its `module`. Most packed bundles run without ITK."""
    spec = find_spec("itk")
    folders = (spec and spec.submodule_search_locations) or ()
    if not any(Path(folder, f"{module}Python.py").is_file() for folder in folders):
        raise UsageError(f"{method} needs a package that is missing; install it with: pip install {package}")


def to_itk(volume: np.ndarray, spacing: np.ndarray) -> Any:
    """A volume (X, Y, Z) as an image along ITK's own axes, with its first voxel at the origin."""
    import itk

    image = itk.image_from_array(np.ascontiguousarray(volume.T))
    image.SetSpacing([float(side) for side in spacing])
    return image
