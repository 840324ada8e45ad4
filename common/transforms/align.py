"""Alignment to MNI space."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..atlas.registration import register
from ..core.grid import MNI_BOX, resample_mean
from .keyed import Keys
from .regridding import Regriddingd
from .volume import Data, grid_of, head_of, mask_of


def brain_of(data: Data) -> np.ndarray:
    """The voxels of "image": positive within "mask", and 0 elsewhere."""
    volume, _ = head_of(data)
    brain = np.maximum(volume, volume.max() * np.float32(1e-7))
    brain *= mask_of(data)
    return brain


class AlignToAtlasd(Regriddingd):
    """Resamples "image", within "mask", onto the 160 × 192 × 160 box of MNI space, and adds "alignment".

    The new image is positive in the brain and 0 elsewhere. Its affine still points into the scan's world, so
    anything computed on it goes back to the scan by the two affines alone. If an earlier step has found the
    "alignment", `given` uses that. The label maps at the keys `labels` follow the image.
    """

    def __init__(self, labels: str | Sequence[str] = (), given: bool = False, keys: Keys = None, **names: Any) -> None:
        super().__init__(labels, keys, **names)
        self.given = given

    def apply(self, data: Data) -> dict[Hashable, Any]:
        brain, affine = brain_of(data), grid_of(data["image"]).affine
        alignment = data["alignment"] if self.given else register(brain, affine)
        box = MNI_BOX.moved(alignment.to_world)
        return {**self.moved(data, resample_mean(brain, affine, box), box.affine, "bilinear"), "alignment": alignment}
