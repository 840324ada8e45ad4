"""Cropping and reordering volumes, several times as fast as the general functions of scipy and numpy."""

from typing import Literal

import numpy as np
from numpy.typing import DTypeLike


def box_around(inside: np.ndarray, spare: int = 0) -> tuple[slice, ...]:
    """The least block that holds what is `inside`, and up to `spare` voxels more. One voxel if nothing is."""
    axes = range(inside.ndim)
    spans = (np.flatnonzero(inside.any(tuple(other for other in axes if other != axis))) for axis in axes)
    return tuple(
        slice(max(int(span[0]) - spare, 0), min(int(span[-1]) + spare + 1, side)) if span.size else slice(0, 1)
        for span, side in zip(spans, inside.shape, strict=True)
    )


def in_order(volume: np.ndarray, order: Literal["C", "F"], dtype: DTypeLike | None = None) -> np.ndarray:
    """As `np.asarray`. It copies two planes at a time, which stay in the processor's cache."""
    if volume.flags[f"{order}_CONTIGUOUS"]:  # type: ignore[index]
        return np.asarray(volume, dtype)
    copy = np.empty_like(volume, dtype, order)
    for first in range(0, volume.shape[1], 2):
        copy[:, first : first + 2] = volume[:, first : first + 2]
    return copy
