"""An atlas's tissue priors on a scan's own voxels."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from scipy import ndimage

from ..atlas.probabilistic import read_atlas
from ..core.grid import MNI_BOX, Grid, resample
from ..errors import UsageError
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of


class AddTissuePriorsd(KeyedTransform):
    """Adds "priors" (3, X, Y, Z) of CSF, grey and white matter, carried by "alignment" onto the grid of "image".

    `atlas` is the folder or `model.pt` of an `atlas` bundle, or None for the shipped one. CSF is all that is not grey
    or white, so a mask that is looser than the atlas's has CSF for its rim. A Gaussian of `blur` mm allows for what
    an affine alignment misses.
    """

    def __init__(self, atlas: str | Path | None = None, blur: float = 1.0, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        if not 0 <= blur <= 20:
            raise UsageError(f"prior_blur must be from 0 to 20 mm, not {blur}")
        self.grey_and_white = ndimage.gaussian_filter(read_atlas(atlas).tissue_priors()[1:], (0, blur, blur, blur))

    def on(self, grid: Grid, from_box: np.ndarray) -> np.ndarray:
        """The priors on `grid`, into whose world `from_box` maps the voxels of the MNI box."""
        grey, white = (resample(prior, from_box, grid) for prior in self.grey_and_white)
        return np.stack([np.maximum(1 - grey - white, 0), grey, white])

    def apply(self, data: Data) -> dict[Hashable, Any]:
        priors = self.on(grid_of(data["image"]), MNI_BOX.moved(data["alignment"].to_world).affine)
        return {**data, "priors": MetaTensor(torch.from_numpy(priors), affine=data["image"].affine)}
