"""Whether two images sample the same points."""

from itertools import product

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from ..errors import InputError
from .scan import Scan

# In voxels: far above the rounding of a header, and far below the half voxel that mistaken conventions add.
_TOLERANCE = 0.05


def on_reference_grid(image: Scan, reference: Scan) -> np.ndarray:
    """The voxels of `image` in the axis order of `reference`. Grids that differ otherwise are refused.

    Resampling would charge its own error to the method, and would hide a result for the wrong scan.
    """
    to_reference = np.linalg.solve(reference.affine, image.affine)
    orientation = io_orientation(to_reference)
    data = apply_orientation(image.data, orientation)
    corners = np.array(list(product(*((0, side - 1) for side in data.shape))))
    offsets = apply_affine(to_reference @ inv_ornt_aff(orientation, image.data.shape), corners) - corners
    if data.shape != reference.data.shape:
        difference = f"{_describe(image)} against {_describe(reference)}"
    elif np.abs(offsets).max() > _TOLERANCE:
        distance = np.linalg.norm(offsets @ reference.affine[:3, :3].T, axis=1).max()
        difference = f"the same shape, but voxels up to {distance:.2f} mm apart"
    else:
        return data
    raise InputError(
        image.path, f"its grid differs from that of {reference.path} ({difference}); resample it to that grid"
    )


def _describe(image: Scan) -> str:
    sizes = " x ".join(f"{size:.3g}" for size in voxel_sizes(image.affine))
    return f"{' x '.join(map(str, image.data.shape))} voxels of {sizes} mm"
