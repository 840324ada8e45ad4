"""Linear registration that moves both visits by half of each step, so that neither is favoured."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from nibabel.affines import apply_affine
from scipy import linalg, ndimage

from brainbundles.core.grid import Grid, resample

from .robust import cauchy_weights, spread

# Each is a set of generators (N, 12): the first three rows of a matrix whose exponential is a step.
AFFINE = np.eye(12)
_TURNS = [AFFINE[1] - AFFINE[4], AFFINE[2] - AFFINE[8], AFFINE[6] - AFFINE[9]]
SIMILARITY = np.array([*_TURNS, *AFFINE[3::4], AFFINE[0] + AFFINE[5] + AFFINE[10]])
_MOST_POINTS = 60_000


@dataclass(frozen=True)
class SmallHead:
    """A visit in voxels of 2 mm, whose `grid` lies in its own world. Beyond what the scan shows, `image` is NaN."""

    image: np.ndarray
    grid: Grid

    def smoothed(self, sigma: float) -> "SmallHead":
        seen = ~np.isnan(self.image)
        total, share = ndimage.gaussian_filter(
            np.stack([np.nan_to_num(self.image), seen]), (0, *[sigma] * 3), truncate=2.5
        )
        return SmallHead(np.where(seen, total / np.maximum(share, 1e-3), np.nan), self.grid)


def fit_halfway(
    heads: Sequence[SmallHead], maps: np.ndarray, grid: Grid, region: np.ndarray, generators: np.ndarray, steps: int
) -> np.ndarray:
    """Improves `maps` (2, 4, 4), from the halfway space to each visit's world, within a `region` of its `grid`.

    Robust Gauss-Newton steps explain the difference by a move, a quadratic bias field and a change of contrast.
    """
    voxels = np.argwhere(region[1:-1, 1:-1, 1:-1]) + 1
    voxels = voxels[:: len(voxels) // _MOST_POINTS + 1]
    flat, strides = np.ravel_multi_index(voxels.T, grid.shape), (grid.shape[1] * grid.shape[2], grid.shape[2], 1)
    points = np.column_stack([apply_affine(grid.affine, voxels), np.ones(len(voxels))])
    bias = np.stack([a * b for a, b in combinations_with_replacement((points / (80, 80, 80, 1)).T, 2)], 1)
    for _ in range(steps):
        earlier, later = (
            resample(head.image, head.grid.affine, grid.moved(to_world), np.nan).ravel()
            for head, to_world in zip(heads, maps, strict=True)
        )
        mean, difference = (earlier + later) / 2, later[flat] - earlier[flat]
        slopes = np.stack([mean[flat + step] - mean[flat - step] for step in strides], 1) / (2 * grid.spacing)
        moves = (slopes[:, :, None] * points[:, None]).reshape(-1, 12) @ generators.T
        level = mean[flat, None]
        design = np.column_stack([moves, bias * level, level**0, level**2])
        seen = np.isfinite(design.sum(1))
        if seen.sum() < 10 * design.shape[1]:
            break
        move = _robust_fit(design[seen], difference[seen])[: len(generators)] @ generators
        half = np.vstack([move.reshape(3, 4), np.zeros(4)]) / 2
        maps = maps @ np.stack([linalg.expm(half), linalg.expm(-half)])
        if np.abs(points[::50] @ half.T).max() < 0.004 * grid.spacing[0]:
            break
    return maps


def _robust_fit(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    weighted = design.T
    for _ in range(3):
        terms = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-12)[0]
        left = values - design @ terms
        weighted = design.T * cauchy_weights(left, spread(left))
    return terms
