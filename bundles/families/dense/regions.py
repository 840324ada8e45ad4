"""The two regions, and what is measured in them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.transforms.components import largest_component

from .series import Series

CEREBELLUM, BRAIN_STEM = 1, 2
REGIONS = {"cerebellum": CEREBELLUM, "brain_stem": BRAIN_STEM}
TABLE = LabelTable((Label(CEREBELLUM, "Cerebellum", "#f0a020"), Label(BRAIN_STEM, "Brain stem", "#2aa7e0")))


def spoken(region: str) -> str:
    return region.replace("_", " ")


@dataclass(frozen=True)
class Biomarker:
    """A region's means over its pixels, in µm: of their temporal peak, their temporal mean, and at each gate."""

    peak_displacement_um: float
    mean_displacement_um: float
    curve_um: tuple[float, ...]
    area_mm2: float


def measure(series: Series, labels: np.ndarray) -> dict[str, Biomarker]:
    """The biomarkers of the regions that `labels` (X, Y) has, by name."""
    pixel_area = float(np.linalg.norm(np.cross(*series.plane.T)))
    biomarkers = {}
    for name, index in REGIONS.items():
        if len(distance := 1000 * series.distance[labels == index].astype(float)):
            peak, curve = float(distance.max(1).mean()), tuple(distance.mean(0).tolist())
            biomarkers[name] = Biomarker(peak, float(distance.mean()), curve, len(distance) * pixel_area)
    return biomarkers


def main_parts(labels: np.ndarray) -> np.ndarray:
    """`labels` with only the largest connected part of each region."""
    parts = np.stack([index * largest_component(labels == index) for index in REGIONS.values()])
    return parts.sum(0).astype(np.uint8)


def without_fluid(series: Series, labels: np.ndarray) -> np.ndarray:
    """`labels` without the pixels whose peak is far above that of their region around them.

    CSF moves ten times as far as tissue, so a few of its pixels would spoil a mean. Tissue is grown from the calmer
    pixels, and so takes in motion that rises smoothly, as it does towards the tonsils.
    """
    labels = labels.copy()
    for index in REGIONS.values():
        for box in ndimage.find_objects((labels == index).astype(np.uint8)):
            region, peak, width = labels[box] == index, series.peak[box], 3 / series.pixel_size
            typical = np.median(peak[region])
            tissue = region & (peak <= 1.5 * typical)
            for _ in range(6):
                share = ndimage.gaussian_filter(tissue.astype(float), width, mode="constant") + 1e-9
                around = (ndimage.gaussian_filter(peak * tissue, width, mode="constant") + 1e-9 * typical) / share
                excess = peak - around
                tissue = region & (excess <= 0.5 * around + 6 * np.median(np.abs(excess[tissue])) + 0.005)
            labels[box][region & ~tissue] = 0
    return labels
