"""Doubts that name a structure: its volume, its asymmetry or its score, a cavity, and the contrast under the labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.contrasts.recognition import template_depth, zones
from brainbundles.core.findings import Finding
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.core.label_table import LabelTable
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, volume_of

_NAMED = 3  # structures in one sentence


@dataclass(frozen=True)
class Limits:
    """A parcel's percent of the brain's tissue, both sides together, and how far its sides may differ.

    `asymmetry` is in percent of their mean.
    """

    least: float
    most: float
    asymmetry: float = 0.0


class CheckStructuresd(KeyedTransform):
    """Has each parcel of `table` a plausible volume and asymmetry, and each of "scores" at least `least_score`?

    `limits` has each parcel's `Limits`. They hold only for a table that has all those parcels. Its doubts are also
    kept as "structure_doubts".
    """

    usual_key = "pred"

    def __init__(self, table: LabelTable, limits: Mapping[str, Mapping[str, float]], least_score: float) -> None:
        super().__init__()
        self.table, self.least_score = table, least_score
        has_all = {label.parcel for label in table} >= set(limits)
        self.limits = {parcel: Limits(**own) for parcel, own in limits.items() if has_all}

    def apply(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data["pred"])
        counts = np.bincount(labels[labels > 0], minlength=max(self.table.channel_ids) + 1)
        volumes = {label: counts[label.index] * grid_of(data["pred"]).voxel_volume / 1000 for label in self.table}
        percent = sum(volume for label, volume in volumes.items() if label.tissue != "CSF") / 100
        doubts = []
        for parcel, limits in self.limits.items():
            least, most = limits.least, limits.most
            left, right, middle = (
                sum(volume for label, volume in volumes.items() if (label.parcel, label.side) == (parcel, side))
                for side in ("left", "right", "")
            )
            if not least * percent <= (whole := left + right + middle) <= most * percent:
                usual = f"{least * percent:.1f} to {most * percent:.1f}"
                doubts.append(f"{parcel}: {whole:.1f} mL, where a brain of this size has {usual}.")
            elif 200 * abs(left - right) > limits.asymmetry * (left + right):
                doubts.append(f"{parcel}: {left:.1f} mL on the left, but {right:.1f} mL on the right.")
        if low := sorted((score, name) for name, score in data["scores"].items() if score < self.least_score):
            named = ", ".join(f"{name} ({score:.2f})" for score, name in low[:_NAMED])
            more = f", and {len(low) - _NAMED} more" if len(low) > _NAMED else ""
            doubts.append(f"The score is under {self.least_score:g} for {named}{more}.")
        return with_findings({**data, "structure_doubts": doubts}, [Finding("labels", doubt) for doubt in doubts])


def _in_box(data: Data, table: LabelTable) -> tuple[np.ndarray, np.ndarray]:
    """The aligned image and the tissue of its labels, in voxels of 2 mm."""
    box, labels = grid_of(data["image"]).coarser(2), volume_of(data["pred"])
    matrix = np.linalg.solve(grid_of(data["pred"]).affine, box.affine)
    tissues = np.zeros(max(table.channel_ids) + 1, "U3")
    tissues[table.channel_ids[1:]] = [label.tissue for label in table]
    ids = ndimage.affine_transform(labels, matrix, output_shape=box.shape, order=0)
    return resample(volume_of(data["image"]), MNI_BOX.affine, MNI_BOX.coarser(2)), tissues[ids]


@cache
def _far_from_fluid() -> np.ndarray:
    ventricles = ndimage.minimum_filter(zones()[2], 3)  # this leaves out the narrow fissures
    return ~ndimage.maximum_filter(ventricles, 17) & (template_depth() > 10)


def largest_cavity(fluid: np.ndarray) -> np.ndarray:
    """The largest body of `fluid`, in the box's 2 mm voxels, that is no sulcus, cistern or ventricle.

    It is a centimetre thick, and either has no match on the other side or lies far from the usual fluid.
    """
    matched = ndimage.maximum_filter(fluid[::-1], 3)
    odd = fluid & (template_depth() > 4) & (~matched | _far_from_fluid())
    parts, _ = ndimage.label(ndimage.maximum_filter(ndimage.minimum_filter(odd, 5), 7) & odd)
    return parts == 1 + np.bincount(parts.ravel(), minlength=2)[1:].argmax()


class CheckUnderLabelsd(KeyedTransform):
    """Do grey and white matter differ as "treated_as" says, and is the brain free of cavities over `largest_ml`?

    A `table` that does not label both tissues throughout the brain cannot tell, and passes.
    """

    usual_key = "pred"

    def __init__(self, table: LabelTable, largest_ml: float) -> None:
        super().__init__()
        self.table, self.largest_ml = table, largest_ml

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if not {label.group for label in self.table.structures} >= {"Cerebral white matter", "Frontal lobe"}:
            return dict(data)
        image, tissue = _in_box(data, self.table)
        grey, white, doubts = tissue == "GM", tissue == "WM", []
        if not (grey.any() and white.any()):
            return dict(data)
        ratio = float(np.median(image[grey]) / np.median(image[white]))
        if not (ratio > 1.01 if data["treated_as"] == "FLAIR" else ratio < 0.97) and not data.get("doubts"):
            doubt = f"Grey and white matter do not differ as they should in a {data['treated_as']} scan."
            doubts.append(Finding("contrast", doubt))
        cavity = largest_cavity(~(grey | white) | (image < 0.4))
        volume = cavity.sum() * grid_of(data["image"]).coarser(2).voxel_volume / 1000
        if volume > self.largest_ml:
            across = MNI_BOX.coarser(2).points()[cavity][:, 0].mean()
            where = "near the midline" if abs(across) < 8 else f"on the {'left' if across < 0 else 'right'}"
            counted = "counted as ventricle" if (tissue[cavity] == "CSF").mean() > 0.3 else "among the structures"
            doubt = f"A cavity of {volume:.0f} mL or more lies {where}, {counted}. Volumes near it may be wrong."
            doubts.append(Finding("labels", doubt))
        return with_findings(data, doubts, cavity_ml=volume)
