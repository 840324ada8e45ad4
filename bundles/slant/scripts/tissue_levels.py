"""The brightness of pure white matter, cortex and fluid, near each voxel of a T1 scan."""

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import Grid, resample

OUTSIDE, CORTEX, WHITE, FLUID, OTHER = range(5)  # WHITE is the cerebrum's; FLUID is the ventricles
_CELL = 4  # voxels


def grown(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """`mask` dilated by its six neighbours, many times as fast as scipy does it."""
    for _ in range(steps):
        old, mask = mask, mask.copy()
        for axis in range(3):
            source, target = np.moveaxis(old, axis, 0), np.moveaxis(mask, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
    return mask


def local_mode(image: np.ndarray, chosen: np.ndarray, reach: float) -> np.ndarray:
    """The commonest value of `image` among the `chosen` voxels within about `reach` voxels, by mean shift.

    Values more than a tenth from the mode count little. So voxels that are labelled wrongly hardly move it.
    """
    at = np.nonzero(chosen)
    coarse = Grid(tuple(-(-side // _CELL) * _CELL for side in image.shape), np.eye(4)).coarser(_CELL)
    cells, values = np.ravel_multi_index(tuple(axis // _CELL for axis in at), coarse.shape), image[at]
    mode = np.full(coarse.shape, np.median(values))
    for tolerance in (0.5, 0.15, 0.1, 0.1):
        weights = np.exp(-0.5 * ((values / mode.ravel()[cells] - 1) / tolerance) ** 2)
        sums, counts = (np.bincount(cells, each, mode.size).reshape(mode.shape) for each in (weights * values, weights))
        near_sums, near_counts, far_sums, far_counts = (
            ndimage.gaussian_filter(each, sigma / _CELL, truncate=2.5)
            for sigma in (reach, 10)
            for each in (sums, counts)
        )
        # Where next to no voxel is near, those further off decide.
        mode = (near_sums + 0.02 * far_sums + 1e-6 * mode) / (near_counts + 0.02 * far_counts + 1e-6)
    return resample(mode, coarse.affine, Grid(image.shape, np.eye(4)))


def tissue_levels(image: np.ndarray, kinds: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """`image` with white matter at 1, and on that scale the brightness of the cortex at each voxel and that of fluid.

    Each tissue is judged by the flatter half of its voxels, since the others are partly another tissue. White
    matter's level is taken right beneath the cortex, so it follows the bias field and the thin blades of the gyri.
    """
    cortex = kinds == CORTEX
    x, y, z = np.gradient(image, *spacing.tolist())
    slope = x * x + y * y + z * z

    def flatter(chosen: np.ndarray) -> np.ndarray:
        return chosen & (slope <= np.median(slope[chosen]))

    image = image / local_mode(image, flatter((kinds == WHITE) & grown(cortex, 2)), reach=3)
    fluid = image[kinds == FLUID]
    return image, local_mode(image, flatter(cortex), reach=30), float(np.percentile(fluid, 5)) if fluid.size else 0.2
