"""N4 bias correction (Tustison et al., 2010), by ITK."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from ..core.grid import Grid, resample, resample_mean
from ..errors import InputError, UsageError
from ..io.formats.itk_bridge import require_itk, to_itk
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, replaced, source_of, to_image, volume_of


class N4BiasCorrectiond(KeyedTransform):
    """Divides "image", a brain that is 0 around it, by N4's field, whose geometric mean in the brain is 1.

    N4 sees voxels of about `spacing` mm, and has `iterations` at each of `levels` ever finer B-spline grids. The field
    is kept as "bias", times any that is there from an earlier step.
    """

    def __init__(
        self, spacing: float = 4.0, levels: int = 3, iterations: int = 30, keys: Keys = None, **names: Any
    ) -> None:
        super().__init__(keys, **names)
        if spacing <= 0 or min(levels, iterations) < 1:
            raise UsageError("N4 needs a positive spacing, and at least one level and one iteration")
        require_itk("N4 bias correction", "ITKBiasCorrection", "itk")
        self.spacing, self.levels, self.iterations = spacing, levels, iterations

    def apply(self, data: Data) -> dict[Hashable, Any]:
        grid, brain = grid_of(data["image"]), volume_of(data["image"])
        shape = np.maximum((grid.spacing * grid.shape / self.spacing).round().astype(int), 4)
        zoom = from_matvec(np.diag(grid.shape / shape), (grid.shape / shape - 1) / 2)
        small = Grid(tuple(shape.tolist()), grid.affine @ zoom)
        values = resample(brain, grid.affine, small)
        inside = (resample_mean(brain > 0, grid.affine, small) > 0.99) & (values > 0)
        if inside.sum() < 100:
            raise InputError(source_of(data), "has too little brain for N4; check the scan and its mask")
        field = self._field(np.where(inside, values, 1), inside, small)
        corrected = (brain / resample(field, small.affine, grid, fill=1)).astype(np.float32)
        if "bias" in data:
            field = field * resample(volume_of(data["bias"]), grid_of(data["bias"]).affine, small, fill=1)
        return {**data, "image": replaced(data["image"], corrected), "bias": to_image(field, small.affine)}

    def _field(self, values: np.ndarray, inside: np.ndarray, grid: Grid) -> np.ndarray:
        if np.ptp(values[inside]) <= 1e-5 * values[inside].max():  # N4 divides by the histogram's width
            return np.ones(grid.shape, np.float32)
        import itk

        image, mask = to_itk(values.astype(np.float32), grid.spacing), to_itk(inside.astype(np.uint8), grid.spacing)
        n4 = itk.N4BiasFieldCorrectionImageFilter[type(image), type(mask), type(image)].New()
        n4.SetInput(image)
        n4.SetMaskImage(mask)
        n4.SetNumberOfFittingLevels(self.levels)
        n4.SetMaximumNumberOfIterations([self.iterations] * self.levels)
        n4.Update()
        logarithm = np.log(values / itk.array_from_image(n4.GetOutput()).T)
        logarithm = logarithm.clip(logarithm[inside].min(), logarithm[inside].max()) - logarithm[inside].mean()
        return np.ascontiguousarray(np.exp(logarithm), np.float32)
