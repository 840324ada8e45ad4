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

    Resampling would charge its own error to the method, and would hide a result for the wrong scan. Either image may
    have been saved by ITK for the other, and so lie where ITK sees that one.
    """
    pairs = [
        (image.affine, reference.affine),
        (image.affine, reference.itk_affine),
        (image.itk_affine, reference.affine),
    ]
    laid = [_laid_on(image.data, own, other) for own, other in pairs if own is not None and other is not None]
    fitting = [
        data for data, offsets in laid if data.shape == reference.data.shape and np.abs(offsets).max() <= _TOLERANCE
    ]
    if fitting:
        # Where a header's two forms are mirror images, the other one may fit as well, with the voxels flipped.
        return next((data for data in fitting if data.strides == image.data.strides), fitting[0])
    data, offsets = laid[0]
    if data.shape != reference.data.shape:
        difference = f"{_describe(image)} against {_describe(reference)}"
    else:
        distance = np.linalg.norm(offsets @ reference.affine[:3, :3].T, axis=1).max()
        difference = f"the same shape, but voxels up to {distance:.2f} mm apart"
    raise InputError(
        image.path, f"its grid differs from that of {reference.path} ({difference}); resample it to that grid"
    )


def _laid_on(voxels: np.ndarray, own: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`voxels`, which lie at `own`, along the axes of `affine`, and the offsets of their corners in its voxels."""
    to_reference = np.linalg.solve(affine, own)
    orientation = io_orientation(to_reference)
    data = apply_orientation(voxels, orientation)
    corners = np.array(list(product(*((0, side - 1) for side in data.shape))))
    return data, apply_affine(to_reference @ inv_ornt_aff(orientation, voxels.shape), corners) - corners


def _describe(image: Scan) -> str:
    sizes = " x ".join(f"{size:.3g}" for size in voxel_sizes(image.affine))
    return f"{' x '.join(map(str, image.data.shape))} voxels of {sizes} mm"
