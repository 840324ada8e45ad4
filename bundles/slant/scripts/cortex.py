"""Cortical thickness from a T1 scan's intensities, with labels as a guide.

The measure is projection-based thickness (Dahnke, Yotter and Gaser, NeuroImage 2013): the distance from the white
surface, read at the outer boundary or at the ridge between two banks that touch, and projected back through the cortex.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainbundles.kernels.threads import on_threads, pieces

from .column_kernels import column_heights, spread_nearest
from .tissue_levels import CORTEX, OTHER, WHITE, grown, tissue_levels

MARGIN = 5  # voxels without white matter or cortex, which every face of the volumes must have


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
    inside, smooth = whiteness > 0, ndimage.gaussian_filter(whiteness, 0.7 / spacing, truncate=3).ravel()
    strides, values = np.array(inside.strides), whiteness.ravel()
    rows, areas, outer = [], [], []
    for axis, stride in enumerate(strides):
        low = np.flatnonzero(inside.ravel()[:-stride] != inside.ravel()[stride:])
        high, share = low + stride, values[low] / (values[low] - values[low + stride])
        slopes = [smooth[at[:, None] - strides] - smooth[at[:, None] + strides] for at in (low, high)]
        normals = (slopes[0] + share[:, None] * (slopes[1] - slopes[0])) / spacing
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
        points = np.stack(np.unravel_index(low, inside.shape), 1) + np.outer(share, np.eye(3)[axis])
        rows.append(np.hstack([points * spacing, normals]).astype(np.float32))
        areas.append(spacing.prod() / np.maximum(np.abs(normals) @ spacing, spacing.min()))
        outer.append(np.where(values[low] > 0, high, low))
    return np.concatenate(rows), np.concatenate(areas), np.concatenate(outer)


def _guided(whiteness: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Without lesions deep in the labels' `white` matter, and without bright vessels and fat apart from it."""
    np.minimum(whiteness, -0.1, out=whiteness, where=~grown(white, 3))
    np.maximum(whiteness, 0.3, out=whiteness, where=~grown(~white, 2))
    parts, count = ndimage.label(whiteness > 0, np.ones((3, 3, 3)))
    is_apart = np.bincount(parts[white], minlength=count + 1) == 0
    is_apart[0] = False
    whiteness[is_apart[parts]] = -0.1
    return whiteness


def measure_cortex(image: np.ndarray, kinds: np.ndarray, spacing: np.ndarray, blur: float = 0.5) -> Cortex:
    """The cortex of a T1 `image` in voxels of about 1 mm, which is first smoothed by `blur` mm against noise.

    `kinds` has the rough place of each tissue, by the constants of `tissue_levels`.
    """
    cortex, white = kinds == CORTEX, kinds == WHITE
    image, grey, fluid_level = tissue_levels(ndimage.gaussian_filter(image, blur / spacing, truncate=3), kinds, spacing)
    whiteness = ((image - grey) / np.maximum(1 - grey, 0.03) - 0.5).clip(-1.5, 1.5)
    surface, area, outer = white_surface(_guided(whiteness, white), spacing)
    above = np.rint((surface[:, :3] + 1.5 * surface[:, 3:]) / spacing).astype(int).clip(0, np.array(image.shape) - 1).T
    real = cortex[tuple(above)]  # White matter also borders on ventricles and nuclei.
    surface, area, outer, above = surface[real], area[real], outer[real], above[:, real]

    fluid = (grey - image) / np.maximum(grey - fluid_level, 0.05)
    fluid[~(grown(cortex) & (kinds != OTHER) | white)] = 1  # dura and cerebellum are as bright as cortex
    nearest = np.full(image.shape, -1, np.int32)
    nearest.ravel()[outer] = np.arange(len(outer))
    spread_nearest(surface, spacing, grown(cortex, 2), nearest)
    thickness = np.empty(len(surface), np.float32)
    on_threads(
        lambda part: column_heights(surface, nearest, fluid, spacing, part.start, thickness[part]),
        pieces(len(surface), 20_000),
    )
    return Cortex(thickness, area, above, nearest, 1 - float(grey[cortex].mean()))
