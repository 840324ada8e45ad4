"""The lesions that are new, grown, shrunk or gone between two FLAIR scans."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from brainbundles.core.grid import Grid, resample
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.transforms.volume import Data

from .brightness import BrightnessModel
from .deformation import halved, met
from .halfway import Halfway
from .robust import spread

LESION_TABLE = LabelTable((Label(1, "New or grown lesion", "#ff3b30"), Label(2, "Shrunk or gone lesion", "#2fb5ff")))
# Other grey matter is as bright in FLAIR as a faint lesion.
_DARK_NUCLEI = ("Thalamus", "Pallidum", "Putamen")
_BIAS_MM = 16.0  # a narrower bias field would take up a large lesion
_LOWEST_MNI = (0, -42, -50)
_LEAST_CORE, _LEAST_VOLUME = 3, 15  # mm³


@dataclass(frozen=True)
class Lesion:
    """`centre` is in the later scan's RAS+ millimetres."""

    label: Label
    volume_mm3: float
    centre: tuple[float, ...]


def find_lesions(labels: np.ndarray, affine: np.ndarray) -> list[Lesion]:
    """The connected parts of each label, the largest first."""
    lesions, size = [], Grid(labels.shape, affine).voxel_volume
    for label in LESION_TABLE:
        parts = ndimage.value_indices(ndimage.label(labels == label.index, np.ones((3, 3, 3)))[0], ignore_value=0)
        for voxels in sorted(parts.values(), key=lambda own: -len(own[0])):
            centre = apply_affine(affine, np.mean(voxels, 1))
            lesions.append(Lesion(label, len(voxels[0]) * size, tuple(centre.tolist())))
    return lesions


class FindChangedLesionsd:
    """Adds "lesion_scores" for two FLAIR scans: above 1 where a lesion is new or grown, and below -1 where it is less.

    Brightness is in units of normal white matter's. A lesion has a core deep in white matter, where the visits differ
    by `core_change` and by more than their noise, and one is brighter than `core_level`. It reaches as far as one is
    brighter than `rim_level`, and they differ by `rim_change` and by a share of the greatest change nearby: the first
    of `rim_shares` for growth, and the second for shrinkage, around which oedema fades too.
    """

    def __init__(
        self,
        table: LabelTable,
        core_change: float,
        core_level: float,
        rim_change: float,
        rim_level: float,
        rim_shares: Sequence[float],
    ) -> None:
        self.core_change, self.core_level = core_change, core_level
        self.rim_change, self.rim_level, self.rim_shares = rim_change, rim_level, rim_shares
        self.is_white = np.array([False, *(label.tissue == "WM" for label in table)])
        self.is_site = self.is_white | [False, *(label.parcel in _DARK_NUCLEI for label in table)]
        self.is_fluid = np.array([True, *(label.tissue == "CSF" for label in table)])

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        if {visit.contrast for visit in data["visits"]} != {"FLAIR"}:
            return dict(data)
        halfway, channels, used = data["halfway"], data["channels"], data["used"]
        white, site, fluid = self.is_white[channels] & used, self.is_site[channels], self.is_fluid[channels]
        mean, raw = _matched(halfway, data["displacement"], used, white)
        change, smooth = (
            ndimage.gaussian_filter(raw, 0.7, truncate=3),
            np.abs(ndimage.gaussian_filter(raw, 1.3, truncate=3)),
        )
        brighter = mean + np.abs(change) / 2

        # A ventricle's rim moves with it, and flow brightens the outer slices and the lowest part of the medulla.
        deep = ndimage.binary_erosion(site) & ~ndimage.binary_dilation(fluid, iterations=3)
        deep &= ndimage.minimum_filter(halfway.in_view, 11, mode="nearest") & (brighter > self.core_level)
        lowest = apply_affine(np.linalg.solve(halfway.grid.affine, halfway.from_mni), _LOWEST_MNI)[2]
        deep[:, :, : max(round(lowest), 0)] = False
        slope = np.linalg.norm([along[deep] for along in np.gradient(mean)], axis=0)
        # The noise is that of single voxels, and that nearby, where flow leaves its ghosts.
        noise = np.maximum(1.7 * spread(raw[white]), 2.2 * _local_spread(smooth, white, used, halfway.grid)[deep])
        core = np.zeros_like(deep)
        core[deep] = smooth[deep] > np.maximum(self.core_change + 0.3 * slope, noise)

        share = np.where(change > 0, *np.array(self.rim_shares, np.float32))
        needed = np.maximum(share * ndimage.maximum_filter(smooth, 9), self.rim_change)
        scores = np.minimum(np.abs(change) / needed, 1 + (brighter - self.rim_level) / 0.15).clip(0, 2)
        scores *= np.sign(change) * (ndimage.binary_dilation(site) & ~ndimage.binary_dilation(fluid) & used)
        kept = np.zeros_like(core)
        for sign in (1, -1):
            parts, count = ndimage.label(sign * scores > 1)
            cores, sizes = (np.bincount(parts[where], minlength=count + 1) for where in (core, parts > 0))
            kept |= ((cores >= _LEAST_CORE) & (sizes >= _LEAST_VOLUME))[parts]
        return {
            **data,
            "lesion_scores": np.where(kept, scores, scores.clip(-0.99, 0.99) * ndimage.maximum_filter(kept, 3)),
        }


def _matched(
    halfway: Halfway, displacement: np.ndarray, used: np.ndarray, white: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The visits' mean and what they differ by apart from brightness, each divided by normal white matter's level."""
    mean, difference = met(halfway.images, displacement, ndimage.maximum_filter(used, 3))
    brightness = BrightnessModel(halfway.grid, used, _BIAS_MM, 2)
    left = np.zeros_like(difference)
    left.ravel()[brightness.flat] = brightness.residuals(difference, brightness.local(mean), 3)
    level = overall = np.median(mean[white])
    for _ in range(2):
        normal = white & (mean > 0.8 * level) & (mean < 1.15 * level)
        level = overall + _local_mean(mean - overall, normal, halfway.grid, 12.0)
    return mean / level, left / level


def _local_spread(sizes: np.ndarray, white: np.ndarray, used: np.ndarray, grid: Grid) -> np.ndarray:
    """The standard deviation within about 6 mm. Clipped, a lesion raises it little."""
    return 1.25 * _local_mean(np.minimum(sizes, 3 * spread(sizes[white])), used, grid, 6.0)


def _local_mean(values: np.ndarray, where: np.ndarray, grid: Grid, sigma_mm: float) -> np.ndarray:
    total, weight = (
        ndimage.gaussian_filter(halved(halved(x)), sigma_mm / 4) for x in (values * where, where.astype(np.float32))
    )
    return resample(total / (weight + 1e-4), grid.coarser(4).affine, grid)
