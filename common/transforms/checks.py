"""Quality checks. Each adds its numbers to "measures", and a sentence to "doubts" for whatever looks wrong."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from ..atlas.registration import icbm152, register
from ..core.grid import MNI_BOX, Grid, resample
from ..core.label_table import LabelTable
from ..io.read import NO_ORIENTATION
from .volume import Data, grid_of, volume_of


def with_findings(data: Data, doubts: Sequence[str], **measures: float) -> dict[Hashable, Any]:
    """`data` with more "doubts" and "measures"."""
    # Three digits: more would differ from one processor to the next.
    rounded = {name: float(f"{value:.3g}") for name, value in measures.items()}
    return {**data, "doubts": (*data.get("doubts", ()), *doubts), "measures": {**data.get("measures", {}), **rounded}}


def _area_on_padding(volume: np.ndarray, mask: np.ndarray, grid: Grid) -> float:
    """The largest area in cm², facing one way, at which bright brain ends in a centimetre of exact zeros."""
    steps = np.maximum((2 / grid.spacing).round().astype(int), 1)
    volume, mask = (each[:: steps[0], :: steps[1], :: steps[2]] for each in (volume, mask))
    bright, areas = mask & (volume > 0.6 * np.median(volume[mask])), []
    for axis, way in product(range(3), (1, -1)):
        brain, empty = (np.moveaxis(each, axis, 0)[::way] for each in (bright, volume == 0))
        empty = np.pad(empty, ((0, 5), (0, 0), (0, 0)), constant_values=True)
        ends = brain & np.all([empty[ahead : ahead + len(brain)] for ahead in range(1, 6)], axis=0)
        areas.append(ends.sum() * grid.voxel_volume * steps.prod() / (grid.spacing * steps)[axis] / 100)
    return max(areas)


class CheckBraind(Transform):
    """Is the brain at "mask" of an adult's size, and whole?"""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        mask, grid = volume_of(data["mask"]), grid_of(data["mask"])
        volume = np.count_nonzero(mask) * grid.voxel_volume / 1000
        cut = max(
            np.count_nonzero(np.moveaxis(mask, axis, 0)[end]) * grid.voxel_volume / grid.spacing[axis] / 100
            for axis in range(3)
            for end in (0, -1)
        )
        if "scan" in data and not data.get("stripped", True):
            cut = max(cut, _area_on_padding(data["scan"].data, mask, grid))
        doubts = []
        if not 750 <= volume <= 2400:
            doubts.append(f"The brain mask holds {volume:.0f} mL, where an adult's holds 750 to 2400.")
        if cut > 12:  # the brain stem alone leaves a scan through some 3 cm²
            doubts.append(f"The brain lies partly outside the image: its edge cuts through {cut:.0f} cm² of it.")
        return with_findings(data, doubts, mask_volume_ml=volume, cut_area_cm2=cut)


class CheckOutlined(Transform):
    """Has "mask" the shape of a brain? This needs no contrast. Real brains reach 0.95, and an ellipsoid 0.84."""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        fit = register(volume_of(data["mask"]).astype(np.float32), grid_of(data["mask"]).affine).correlation
        doubts = [] if fit >= 0.9 else [f"The mask does not look like a human brain (correlation {fit:.2f})."]
        return with_findings(data, doubts, outline_correlation=fit)


class CheckAlignedT1d(Transform):
    """Does the aligned "image" fit the template: the way up that its header says, in shape, and in contrast?"""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        alignment, template = data["alignment"], icbm152()
        image = resample(volume_of(data["image"]), MNI_BOX.affine, MNI_BOX.coarser(2))
        inner = ndimage.minimum_filter((template > 0) & (image > 0), 5)
        white, grey = image[inner & (template > 0.97)], image[inner & (template > 0.68) & (template < 0.8)]
        contrast = float(np.median(white) / np.median(grey)) if white.size and grey.size else 0.0
        doubts = []
        if "scan" in data and NO_ORIENTATION in data["scan"].notes:
            doubts.append("The file does not say which way the head lies, so left and right may be swapped.")
        if contrast < 1.08:
            doubts.append(
                "This does not look like a T1-weighted scan: white matter is not brighter than grey. "
                "T2, FLAIR, proton density and CT need another model."
            )
        if alignment.correlation < 0.85:
            doubts.append(f"The alignment to the template failed (correlation {alignment.correlation:.2f}).")
        elif alignment.rotation > 65:
            doubts.append(
                f"The header's orientation does not fit the anatomy: the brain is turned by {alignment.rotation:.0f}°. "
                "It was segmented upright, but left and right may be swapped; mend the header."
            )
        return with_findings(
            data,
            doubts,
            template_correlation=alignment.correlation,
            rotation_degrees=alignment.rotation,
            white_to_grey_ratio=contrast,
        )


class CheckVolumesd(Transform):
    """Are the labels at "pred" plausible? `shares` gives the least and most of all labelled voxels for some groups."""

    def __init__(self, table: LabelTable, shares: Mapping[str, Sequence[float]], least_confidence: float) -> None:
        self.table, self.shares, self.least_confidence = table, shares, least_confidence

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data["pred"])
        counts = np.bincount(labels[labels > 0], minlength=max(self.table.channel_ids) + 1)
        share = {label: counts[label.index] / max(counts.sum(), 1) for label in self.table}
        doubts = []
        for group, (least, most) in self.shares.items():
            members = [value for label, value in share.items() if label.group == group]
            if members and not least <= sum(members) <= most:
                doubts.append(f"{group}: {sum(members):.1%} of the brain, not {least:.1%} to {most:.1%}.")
        left, right = (sum(v for label, v in share.items() if label.side == side) for side in ("left", "right"))
        asymmetry = 2 * (left - right) / (left + right) if left + right else 0.0
        if abs(asymmetry) > 0.12:
            doubts.append(f"The hemispheres differ in volume by {abs(asymmetry):.0%}.")
        if len(missing := [label.name for label, value in share.items() if not value]) > max(2, len(share) // 30):
            doubts.append(f"{len(missing)} structures were not found, among them {missing[0]}.")
        if data["confidence"] < self.least_confidence:
            doubts.append(f"The network is unsure of its labels (mean probability {data['confidence']:.2f}).")
        return with_findings(data, doubts, hemisphere_asymmetry=asymmetry, confidence=data["confidence"])
