"""What the visits differ by without any change in the brain: bias field, contrast and sharpness."""

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import Grid, resample

from .image_kernels import derivatives
from .robust import cauchy_weights, spread

_BLOCK = 4
_FITTED = 100_000
_MISFIT_MM = 0.15


class BrightnessModel:
    """Explains the difference of the visits, at the `used` voxels of `grid`, from their mean.

    The difference is a smooth field times the mean, plus a parabola in the mean, plus its three curvatures. The field
    is smoothed by `bias_mm`, in `passes`. Each fit goes on from the last. Voxels at edges count less, since a border
    that has moved is change, and not brightness. `voxels` (3, N) and `flat` (N) are the indices of those fitted.
    """

    def __init__(self, grid: Grid, used: np.ndarray, bias_mm: float, passes: int) -> None:
        self.grid, self.blocks, self.bias_mm, self.passes = grid, grid.coarser(_BLOCK), bias_mm, passes
        self.voxels = np.array(np.nonzero(used[1:-1, 1:-1, 1:-1]), np.int16) + 1
        self.flat = np.ravel_multi_index(tuple(self.voxels), grid.shape)
        self.block = np.ravel_multi_index(tuple(self.voxels // _BLOCK), self.blocks.shape)
        self.bias, self.terms = np.zeros(len(self.flat), np.float32), np.zeros(6, np.float32)

    def local(self, mean: np.ndarray) -> np.ndarray:
        """The value, slopes and curvatures (7, N) of the visits' `mean`."""
        local = np.empty((7, len(self.flat)), np.float32)
        derivatives(mean, self.flat, local)
        return local

    def residuals(self, difference: np.ndarray, local: np.ndarray, fits: int) -> np.ndarray:
        """What is left (N) of the volume `difference` after that many more `fits`."""
        mean, few = local[0], slice(None, None, len(self.flat) // _FITTED + 1)
        left = difference.ravel()[self.flat] - mean * self.bias - _contrast(self.terms, local)
        misfit = np.einsum("in,in->n", local[1:4], local[1:4]) * np.float32((_MISFIT_MM / self.grid.spacing[0]) ** 2)
        design = np.vstack([mean[few] ** 0, mean[few], mean[few] ** 2, local[4:, few]]).astype(np.float64)
        for _ in range(fits):
            variance = spread(left) ** 2 + misfit
            weights = mean * cauchy_weights(left, np.sqrt(variance)) / variance
            field = self._smooth_ratio(weights * left, weights * mean)
            self.bias += field
            left -= mean * field
            weighted = design * cauchy_weights(left[few], np.sqrt(variance[few])) / variance[few]
            step = np.linalg.lstsq(weighted @ design.T, weighted @ left[few], rcond=1e-10)[0].astype(np.float32)
            self.terms += step
            left -= _contrast(step, local)
        return left

    def _smooth_ratio(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """One pass would flatten the field at the brain's edge, and what it left there would pass for growth."""
        shape, sigma = self.blocks.shape, self.bias_mm / self.blocks.spacing
        total, weight = (np.bincount(self.block, x, int(np.prod(shape))).reshape(shape) for x in (values, weights))
        near, field = ndimage.gaussian_filter(weight, sigma, mode="constant"), np.zeros(shape)
        for _ in range(self.passes):
            field += ndimage.gaussian_filter(total - field * weight, sigma, mode="constant") / (
                near + 1e-4 * near.max()
            )
        return resample(field, self.blocks.affine, self.grid).ravel()[self.flat]


def _contrast(terms: np.ndarray, local: np.ndarray) -> np.ndarray:
    return terms[0] + local[0] * (terms[1] + terms[2] * local[0]) + np.einsum("i,in->n", terms[3:], local[4:])
