"""Preprocessing for a scan that is not T1-weighted, and so does not look like the template."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from brainbundles.atlas.registration import register
from brainbundles.core.grid import MNI_BOX, resample_mean
from brainbundles.transforms.align import brain_of
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, to_image, volume_of

_MEDIAN = 0.65  # leaves room for the CSF of a T2 scan, which is up to three times as bright


class AlignByOutlined(KeyedTransform):
    """As `AlignToAtlasd`, but by the shape of "mask" alone. It also divides by a gain, which it keeps as "bias"."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        affine, brain, mask = grid_of(data["image"]).affine, brain_of(data), volume_of(data["mask"])
        alignment = register(mask.astype(np.float32), affine)
        box = MNI_BOX.moved(alignment.to_world)
        gain, coarse = np.median(brain[mask]) / _MEDIAN, box.coarser(4)
        image = to_image(resample_mean(brain / np.float32(gain), affine, box), box.affine)
        bias = to_image(np.full(coarse.shape, gain, np.float32), coarse.affine)
        return {**data, "image": image, "alignment": alignment, "bias": bias}
