"""Cortical thickness from a T1 scan's intensities, with labels as a guide.

The measure is projection-based thickness (Dahnke, Yotter and Gaser, NeuroImage 2013): the distance from the white
surface, read at the outer boundary or at the ridge between two banks that touch, and projected back through the cortex.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import call

import numpy as np

from brainbundles.kernels.threads import on_threads, pieces

from .column_kernels import column_heights, crossings, spread_nearest, spread_within, tissue_shares
from .smoothing import blurred
from .tissue_levels import CORTEX, OTHER, WHITE, grown, tissue_levels

MARGIN = 5  # voxels without white matter or cortex, which every face of the volumes must have
_OVERLAP = 10  # voxels, more than any cortex is thick


@dataclass(frozen=True)
class Cortex:
    """The white surface as N points, and the voxels of the cortex.

    Each point has its `thickness` in mm, the `area` in mm² that it stands for, and the voxel (3, N) of the cortex
    `above` it. `nearest` gives each voxel of the cortex its point, or -1. `contrast` is the step in brightness from
    cortex to white matter, as a share of white matter's.
    """

    thickness: np.ndarray
    area: np.ndarray
    above: np.ndarray
    nearest: np.ndarray
    contrast: float


def white_surface(whiteness: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points at which `whiteness` crosses 0 between neighbouring voxels.

    Returns their positions and outward normals (N, 6), their areas, and the flat indices of their outer voxels.
    """
    inside, smooth = (whiteness > 0).ravel(), blurred(whiteness, 0.7 / spacing)

    def along(axis: int) -> tuple[np.ndarray, np.ndarray]:
        stride = whiteness.strides[axis] // whiteness.itemsize
        low = np.flatnonzero(inside[:-stride] != inside[stride:])
        crossings(whiteness, smooth, spacing, low, axis, rows := np.empty((len(low), 7), np.float32))
        return rows, low + stride * inside[low]

    rows, outer = map(np.concatenate, zip(*on_threads(along, range(3)), strict=True))
    return rows[:, :6], rows[:, 6], outer


def _nearest_points(surface: np.ndarray, outer: np.ndarray, within: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each voxel `within`, the nearest row of `surface`, or -1. Two halves that overlap are done side by side."""
    seeds, middle = np.full(within.shape, -1, np.int32), len(within) // 2
    if not len(outer):
        return seeds
    seeds.ravel()[outer] = np.arange(len(outer))
    start = max(middle - _OVERLAP, 0)
    halves = {0: seeds[: middle + _OVERLAP], start: seeds[start:].copy()} if start else {0: seeds}
    on_threads(lambda at: spread_nearest(surface, spacing, within[at:], at, halves[at]), halves)
    seeds[middle:] = halves[start][middle - start :]
    return seeds


def _guided(whiteness: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Without lesions deep in the labels' `white` matter, and without bright vessels and fat apart from it."""
    np.minimum(whiteness, -0.1, out=whiteness, where=~grown(white, 3))
    np.maximum(whiteness, 0.3, out=whiteness, where=~grown(~white, 2))
    bright = whiteness > 0
    joined = bright & white
    spread_within(np.flatnonzero(bright & ~white), joined)
    whiteness[bright & ~joined] = -0.1
    return whiteness


def measure_cortex(image: np.ndarray, kinds: np.ndarray, spacing: np.ndarray, blur: float = 0.5) -> Cortex:
    """The cortex of a T1 `image` in voxels of about 1 mm, which is first smoothed by `blur` mm against noise.

    `kinds` has the rough place of each tissue, by the constants of `tissue_levels`.
    """
    cortex, white = kinds == CORTEX, kinds == WHITE
    image, grey, fluid_level = tissue_levels(blurred(image, blur / spacing), kinds, spacing)
    whiteness, fluid = np.empty_like(image), np.empty_like(image)
    tissue_shares(image.ravel(), grey.ravel(), fluid_level, whiteness.ravel(), fluid.ravel())

    def around_cortex() -> np.ndarray:
        fluid[~(grown(cortex) & (kinds != OTHER) | white)] = 1  # dura and cerebellum are as bright as cortex
        return grown(cortex, 2)

    jobs: list[Callable[[], np.ndarray]] = [partial(_guided, whiteness, white), around_cortex]
    whiteness, around = on_threads(call, jobs)
    surface, area, outer = white_surface(whiteness, spacing)
    above = np.rint((surface[:, :3] + 1.5 * surface[:, 3:]) / spacing).astype(int).clip(0, np.array(image.shape) - 1).T
    real = cortex[tuple(above)]  # White matter also borders on ventricles and nuclei.
    surface, area, outer, above = surface[real], area[real], outer[real], above[:, real]

    nearest = _nearest_points(surface, outer, around, spacing)
    thickness = np.empty(len(surface), np.float32)
    on_threads(
        lambda part: column_heights(surface, nearest, fluid, spacing, part.start, thickness[part]),
        pieces(len(surface), 20_000),
    )
    return Cortex(thickness, area, above, nearest, 1 - float(grey[cortex].mean()))
