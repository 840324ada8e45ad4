"""Oversegmentation of a brain."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import UsageError
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, to_image, volume_of


class Watershedd(KeyedTransform):
    """Adds "regions": the basins, numbered from 1, of the gradient of "image" after a Gaussian of `sigma` mm.

    They cover the voxels that are above 0. The numbers are float32, so that they can join the image as a channel.
    """

    def __init__(self, sigma: float = 0.7, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        if not 0.2 <= sigma <= 5:
            raise UsageError(f"watershed_sigma must be from 0.2 to 5 mm, not {sigma}")
        self.sigma = sigma

    def apply(self, data: Data) -> dict[Hashable, Any]:
        from skimage.segmentation import watershed  # only the bundles that use it need the package

        image, grid = volume_of(data["image"]), grid_of(data["image"])
        slopes = np.gradient(ndimage.gaussian_filter(image, self.sigma / grid.spacing), *grid.spacing.tolist())
        brain, relief = image > 0, sum(np.square(slope) for slope in slopes)
        # With a wall around it, every part of the brain has a minimum of its own.
        regions = watershed(np.where(brain, relief, np.inf), mask=brain)
        return {**data, "regions": to_image(regions.astype(np.float32), grid.affine)}
