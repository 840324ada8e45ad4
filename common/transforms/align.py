"""Alignment to MNI space."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..grid import MNI_BOX, resample_mean
from ..registration import register
from .volume import Data, grid_of, to_image, volume_of


class AlignToAtlasd(Transform):
    """Resamples "image", within "mask", onto the 160 × 192 × 160 box of MNI space, and adds "alignment".

    The new image is positive in the brain and 0 elsewhere. Its affine still points into the scan's world, so
    anything computed on it goes back to the scan by the two affines alone.
    """

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        affine, volume = grid_of(data["image"]).affine, volume_of(data["image"])
        brain = np.maximum(volume, volume.max() * np.float32(1e-7))
        brain *= volume_of(data["mask"])
        alignment = register(brain, affine)
        box = MNI_BOX.moved(alignment.to_world)
        return {**data, "image": to_image(resample_mean(brain, affine, box), box.affine), "alignment": alignment}
