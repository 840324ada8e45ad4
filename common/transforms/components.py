"""Dropping what is not connected to the brain."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import ndimage

from ..core.voxels import box_around
from .keyed import KeyedTransform
from .volume import Data, replaced, volume_of


def largest_component(mask: np.ndarray) -> np.ndarray:
    """The largest part of `mask` whose voxels share faces. MONAI's would add scikit-image to every packed bundle."""
    box, largest = box_around(mask), np.zeros_like(mask)
    parts, count = ndimage.label(mask[box])
    largest[box] = mask[box] if count < 2 else parts == np.bincount(parts[mask[box]]).argmax()
    return largest


class KeepLargestComponentd(KeyedTransform):
    """Keeps the largest connected body of the labels at "pred", whatever their ids."""

    usual_key = "pred"
    takes_several_keys = True

    def apply(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data["pred"])
        return {**data, "pred": replaced(data["pred"], labels * largest_component(labels > 0))}
