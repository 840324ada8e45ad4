"""A T2 scan as the second channel: on the T1's grid."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize, stats
from scipy.spatial.transform import Rotation

from brainbundles.core.findings import Finding
from brainbundles.core.grid import Grid, resample, resample_mean
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError
from brainbundles.io.read import read_scan
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, volume_of

from .pairs import t2_of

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


class AddT2d(KeyedTransform):
    """Adds "t2": the T2 scan beside "scan", on its grid. One on another grid is aligned to the brain at "mask"."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan, mask = data["scan"], volume_of(data["mask"])
        t2 = read_scan(path := t2_of(scan.path))
        try:
            volume = zero_background(on_reference_grid(t2, scan))
        except InputError:
            volumes = [zero_background(each.data) for each in (scan, t2)]
            motion = align_rigidly(volumes, (scan.affine, t2.affine), mask)
            volume = resample_mean(volumes[1], t2.affine, grid_of(data["mask"]).moved(motion))
        if (covered := float((volume[mask] > 0).mean())) < 0.5:
            raise InputError(path, f"covers only {covered:.0%} of the brain in {scan.path.name}; check the pair")
        doubts = (
            [Finding("t2_coverage", f"The T2 scan covers only {covered:.0%} of the brain.")] if covered < 0.95 else []
        )
        return with_findings({**data, "t2": volume}, doubts, t2_coverage=covered)
