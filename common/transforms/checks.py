"""Quality checks. Each adds its numbers to "measures", and a sentence to "doubts" for whatever looks wrong."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from monai.transforms import Transform
from scipy import ndimage

from ..grid import MNI_BOX, resample
from ..io.read import NO_ORIENTATION
from ..labels import LabelTable
from ..registration import icbm152
from .volume import Data, grid_of, volume_of


def _noted(data: Data, doubts: Sequence[str], **measures: float) -> dict[Hashable, Any]:
    # Three digits: more would differ from one processor to the next.
    rounded = {name: float(f"{value:.3g}") for name, value in measures.items()}
    return {**data, "doubts": (*data.get("doubts", ()), *doubts), "measures": {**data.get("measures", {}), **rounded}}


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
        doubts = []
        if not 750 <= volume <= 2400:
            doubts.append(f"The brain mask holds {volume:.0f} mL, where an adult's holds 750 to 2400.")
        if cut > 12:  # the brain stem alone leaves a scan through some 3 cm²
            doubts.append(f"The brain lies partly outside the image: its edge cuts through {cut:.0f} cm² of it.")
        return _noted(data, doubts, mask_volume_ml=volume, cut_area_cm2=cut)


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
        return _noted(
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
        return _noted(data, doubts, hemisphere_asymmetry=asymmetry, confidence=data["confidence"])
