"""Aligning two scans of one head that differ in contrast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize, stats
from scipy.spatial.transform import Rotation

from brainbundles.core.grid import Grid, resample, resample_mean

_BINS = 24


def _information(first: np.ndarray, second: np.ndarray) -> float:
    """Normalised mutual information, from 1 to 2, of values from 0 to 1. The `second` are shared between two bins."""
    bins, place = (first * (_BINS - 1)).round().astype(int) * (_BINS + 1), second * (_BINS - 1)
    share, cells = place % 1, bins + place.astype(int)
    joint = np.bincount(np.r_[cells, cells + 1], np.r_[1 - share, share], _BINS * (_BINS + 1)).reshape(_BINS, -1)
    return float((stats.entropy(joint.sum(0)) + stats.entropy(joint.sum(1))) / (stats.entropy(joint.ravel()) + 1e-9))


def align_rigidly(volumes: Sequence[np.ndarray], affines: Sequence[np.ndarray], mask: np.ndarray) -> np.ndarray:
    """The rigid map from the first volume's world to the second's that has most mutual information around `mask`."""
    centre = apply_affine(affines[0], ndimage.center_of_mass(mask))
    other = apply_affine(affines[1], ndimage.center_of_mass(volumes[1] > np.percentile(volumes[1], 99) / 8))
    cubes = [Grid.centred((128,) * 3, 2.0, middle) for middle in (centre, other)]
    small = [resample_mean(*each) for each in zip(volumes, affines, cubes, strict=True)]
    small = [(each / np.percentile(each[each > 0], 99)).clip(0, 1) for each in small]

    def motion(values: np.ndarray) -> np.ndarray:
        turn = Rotation.from_rotvec(values[:3], degrees=True).as_matrix()
        return from_matvec(turn, centre + values[3:] - turn @ centre)

    def search(start: np.ndarray, spacing: float) -> Any:
        grid = Grid.centred((int(200 / spacing),) * 3, spacing, centre)
        near = ndimage.binary_dilation(resample(mask, affines[0], grid) > 0, iterations=2)
        fixed, moving = (ndimage.gaussian_filter(each, spacing / 5) for each in small)
        values = resample(fixed, cubes[0].affine, grid)[near]

        def cost(guess: np.ndarray) -> float:
            return -_information(values, resample(moving, cubes[1].affine, grid.moved(motion(guess)))[near].clip(0, 1))

        simplex = start + np.r_[np.zeros((1, 6)), np.eye(6) * spacing]
        return optimize.minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.05})

    # The headers agree within one visit to the scanner. Otherwise the heads' centres are the better start.
    coarse = min((search(np.r_[0, 0, 0, shift], 8) for shift in (np.zeros(3), other - centre)), key=lambda fit: fit.fun)
    return motion(search(coarse.x, 4).x)
