"""The brightness of pure white matter, cortex and fluid, near each voxel of a T1 scan."""

import numpy as np

from brainbundles.core.grid import Grid, resample
from brainbundles.kernels.threads import on_threads

from .smoothing import blurred

OUTSIDE, CORTEX, WHITE, FLUID, OTHER = range(5)  # WHITE is the cerebrum's; FLUID is the ventricles
_CELL = 4  # voxels
_SPARSE = 5  # the cortex's level is so smooth that one voxel in so many will do


def grown(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """`mask` dilated by its six neighbours, many times as fast as scipy does it. The faces wrap round."""
    for _ in range(steps):
        source, mask = mask.ravel(), mask.copy()
        for stride in mask.strides:
            mask.ravel()[stride:] |= source[:-stride]
            mask.ravel()[:-stride] |= source[stride:]
    return mask


def local_mode(image: np.ndarray, at: np.ndarray, reach: float) -> np.ndarray:
    """The commonest value of `image` among the voxels `at` (flat indices) within about `reach` voxels, by mean shift.

    Values more than a tenth from the mode count little. So voxels that are labelled wrongly hardly move it.
    """
    coarse = Grid(tuple(-(-side // _CELL) * _CELL for side in image.shape), np.eye(4)).coarser(_CELL)
    cells = np.ravel_multi_index(tuple(axis // _CELL for axis in np.unravel_index(at, image.shape)), coarse.shape)
    values = image.ravel()[at]
    mode = np.full(coarse.shape, np.median(values))

    def near_and_far(each: np.ndarray) -> list[np.ndarray]:
        sums = np.bincount(cells, each, mode.size).reshape(mode.shape)
        return [blurred(sums, sigma / _CELL, 2.5) for sigma in (reach, 10)]

    for tolerance in (0.5, 0.15, 0.1, 0.1):
        weights = np.exp(-0.5 * ((values / mode.ravel()[cells] - 1) / tolerance) ** 2)
        (near_sums, far_sums), (near_counts, far_counts) = on_threads(near_and_far, (weights * values, weights))
        # Where next to no voxel is near, those further off decide.
        mode = (near_sums + 0.02 * far_sums + 1e-6 * mode) / (near_counts + 0.02 * far_counts + 1e-6)
    return resample(mode, coarse.affine, Grid(image.shape, np.eye(4)))


def tissue_levels(image: np.ndarray, kinds: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """`image`, changed to have white matter at 1, and on that scale the cortex's brightness at each voxel and fluid's.

    Each tissue is judged by the flatter half of its voxels, since the others are partly another tissue. White
    matter's level is taken right beneath the cortex, so it follows the bias field and the thin blades of the gyri.
    """
    cortex = kinds == CORTEX
    values = image.ravel()

    def flatter(chosen: np.ndarray) -> np.ndarray:
        at = np.flatnonzero(chosen)[:: _SPARSE if chosen is cortex else 1]
        steps = zip(chosen.strides, spacing.tolist(), strict=True)
        slope = sum(((values[at + stride] - values[at - stride]) / mm) ** 2 for stride, mm in steps)
        return at[slope <= np.median(slope)]

    in_white, in_cortex = on_threads(flatter, [(kinds == WHITE) & grown(cortex, 2), cortex])
    image /= local_mode(image, in_white, reach=3)
    fluid = image[kinds == FLUID]
    return image, local_mode(image, in_cortex, reach=30), float(np.percentile(fluid, 5)) if fluid.size else 0.2
