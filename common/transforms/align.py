"""Alignment to MNI space."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..atlas.registration import register
from ..core.grid import MNI_BOX, resample_mean
from .regridding import Regriddingd
from .volume import Data, head_of, mask_of


class AlignToAtlasd(Regriddingd):
    """Resamples "image", within "mask", onto the 160 × 192 × 160 box of MNI space, and adds "alignment".

    The new image is positive in the brain and 0 elsewhere. Its affine still points into the scan's world, so
    anything computed on it goes back to the scan by the two affines alone.
    """

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        volume, affine = head_of(data)
        brain = np.maximum(volume, volume.max() * np.float32(1e-7))
        brain *= mask_of(data)
        alignment = register(brain, affine)
        box = MNI_BOX.moved(alignment.to_world)
        return {**self.moved(data, resample_mean(brain, affine, box), box.affine, "bilinear"), "alignment": alignment}
