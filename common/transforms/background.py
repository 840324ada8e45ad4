"""Putting the background of a scan at zero."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..io.formats.repairs import padding_of
from .keyed import KeyedTransform
from .volume import Data, head_of, replaced


def zero_background(volume: np.ndarray) -> np.ndarray:
    """`volume` with air at 0 and nothing below, also if it was shifted, standardised or padded with a constant."""
    lowest, padding = volume.min(), padding_of(volume)
    padding = lowest if np.isnan(padding) else padding
    if lowest == 0 == padding:
        return volume
    content = volume != padding
    # The sort runs on vectors, and saves more than it costs.
    # Padding below the content is the true zero of a stripped scan, unless it lies so far off that it is a marker.
    low, high = np.percentile(np.sort(volume[content]), (0.1, 99)) if content.any() else (padding, padding)
    floor = padding if low - (high - low) / 4 <= padding <= low or 0 == padding < low else low
    shifted = (volume - np.float32(floor)).astype(np.float32, copy=False)
    shifted = shifted.clip(np.float32((high - low) * 1e-6), out=shifted)
    shifted[~content] = 0
    return shifted


class ZeroBackgroundd(KeyedTransform):
    """Shifts the intensities of "image" so that air, and whatever was stripped, is 0."""

    takes_several_keys = True

    def apply(self, data: Data) -> dict[Hashable, Any]:
        volume, _ = head_of(data)
        return {**data, "image": replaced(data["image"], zero_background(volume))}
