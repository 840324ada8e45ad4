"""ITK, which is imported only when it is used: loading its modules takes many seconds."""

from typing import Any

import numpy as np


def to_itk(volume: np.ndarray, spacing: np.ndarray) -> Any:
    """A volume (X, Y, Z) as an image along ITK's own axes, with its first voxel at the origin."""
    import itk

    image = itk.image_from_array(np.ascontiguousarray(volume.T))
    image.SetSpacing([float(side) for side in spacing])
    return image
