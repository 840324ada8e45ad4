"""Large regions that are far darker or brighter than the brain usually is there, in any contrast."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from brainbundles.atlas.registration import Alignment, icbm152
from brainbundles.core.grid import MNI_BOX, Grid, resample, resample_mean
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.intensity import monomials

_BOX = MNI_BOX.coarser(4)
# Shares of the brain's median brightness. Wide ventricles and confluent white matter lesions lie on both sides.
_DARK, _BRIGHT, _BRIGHT_ANYWHERE = 0.15, 0.25, 0.4


@dataclass(frozen=True)
class Region:
    """`across` is the x of its centre in MNI space, in mm: negative on the left."""

    millilitres: float = 0.0
    is_bright: bool = False
    across: float = 0.0

    @property
    def share_of_limit(self) -> float:
        """Ordinary brains have up to 5 mL, and a heavy load of white matter lesions in FLAIR 25 mL that are bright."""
        return self.millilitres / (30 if self.is_bright else 15)


@cache
def _template() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The template in the box, its inside, and the terms (X, Y, Z, 13) of any contrast and bias field."""
    template = resample(icbm152(), MNI_BOX.coarser(2).affine, _BOX)
    terms = np.concatenate([monomials(4, 2)[0].reshape(*_BOX.shape, -1), template[..., None] ** [1, 2, 3]], -1)
    return template, ndimage.binary_erosion(ndimage.binary_fill_holes(template > 0.2)), terms


def _wide_fluid(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Where in the box the ventricles are wide on both sides. A fit would take them for a bias field."""
    template, brain, _ = _template()
    like, ventricles = np.zeros_like(inside), (ndimage.binary_erosion(brain, iterations=5) & (template < 0.4))[inside]
    if ventricles.any():
        fluid = np.median(values[ventricles])
        like[inside] = np.abs(values - fluid) < 0.4 * abs(1 - fluid)
    return ndimage.binary_dilation(ndimage.binary_opening(like & like[::-1], np.ones((3, 3, 3))))


def _unexplained(values: np.ndarray, terms: np.ndarray, inside: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """What is left of `values`, the voxels `inside` the box, by a robust fit of `terms` to those that are `fitted`."""
    weights, excess = np.ones_like(values), np.zeros(_BOX.shape, np.float32)
    for _ in range(5):
        weighted = terms.T * (weights * fitted)
        left = values - terms @ np.linalg.lstsq(weighted @ terms, weighted @ values, rcond=None)[0]
        excess[inside] = left
        # A large lesion would pass for a bias field, though each of its voxels is as dark as some sulcus.
        smooth = np.abs(ndimage.uniform_filter(excess, 5))
        one_sided = (smooth - smooth[::-1]).clip(0)[inside]
        weights = 1 / (1 + (left / (3 * np.median(np.abs(left)) + 1e-6)) ** 2 + (one_sided / 0.04) ** 2) ** 2
    return excess


def largest_abnormal_region(volume: np.ndarray, mask: np.ndarray, grid: Grid, alignment: Alignment) -> Region:
    """The largest region, a centimetre thick, that neither the template nor the other hemisphere explains."""
    steps, box = np.maximum(2 / grid.spacing, 1).round().astype(int), _BOX.moved(alignment.to_world)
    every, affine = tuple(slice(None, None, step) for step in steps), grid.affine @ from_matvec(np.diag(steps))
    brain = zero_background(np.ascontiguousarray(volume[every])) * mask[every]
    template, inside, terms = _template()
    inside = inside & (resample(brain > 0, affine, box) > 0.99)
    if np.count_nonzero(inside) < 5000:
        return Region()
    values = resample_mean(brain, affine, box)[inside]
    values /= np.median(values)
    tissue = ~_wide_fluid(values, inside)
    excess = ndimage.median_filter(_unexplained(values, terms[inside], inside, tissue[inside]), 3)
    darker, brighter = (way - ndimage.maximum_filter(way[::-1], 3).clip(0) for way in (-excess, excess))
    dark, bright = tissue & (darker > _DARK), tissue & (brighter > _BRIGHT)
    is_fluid_dark = np.average(values, weights=template[inside].clip(0.3) ** -4) < values.mean()
    if is_fluid_dark:  # so none of it is mistaken for a lesion
        bright |= excess > _BRIGHT_ANYWHERE
    return max(_largest(dark, False, box), _largest(bright, True, box), key=lambda region: region.share_of_limit)


def _largest(odd: np.ndarray, is_bright: bool, box: Grid) -> Region:
    parts, count = ndimage.label(odd)
    if not count:
        return Region()
    slices = np.nonzero(parts == 1 + np.bincount(parts.ravel())[1:].argmax())[0]
    return Region(len(slices) * box.voxel_volume / 1000, is_bright, _BOX.affine[0] @ (slices.mean(), 0, 0, 1))
