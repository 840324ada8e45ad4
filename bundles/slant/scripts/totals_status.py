"""A status for the largest totals, which stay accurate in slices that are too thick for single structures."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.core.findings import Finding, code_of, codes_of
from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import total_definitions
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, adding, grid_of, volume_of

_THICK = {"thick_slices", "resampled_slices"}
_LEAST_MM3 = 20_000  # smaller ventricles are thinner than a slice, and come out up to a third too large
_MOST_CUT = 0.005  # of a total's voxels, on the mask's surface


class JudgeTotalsd(KeyedTransform):
    """Adds the column `NAME (status)` for those of the `totals` that `table` has.

    That is the labels' status, unless the slices are too thick for them. A total is then still `ok` up to
    `thickest_slice` mm, whatever the doubts about single structures, and also if the image cuts the brain elsewhere.
    """

    def __init__(self, table: LabelTable, totals: Sequence[str], thickest_slice: float) -> None:
        super().__init__()
        known = total_definitions(table)
        self.totals = {name: [label.index for label in known[name]] for name in totals if name in known}
        self.thickest_slice = thickest_slice

    def apply(self, data: Data) -> dict[Hashable, Any]:
        doubts = data.get("doubts", ())
        sound = self._sound(data) if doubts else list(self.totals)
        if doubts and sound:
            more = f" These totals can still be used: {', '.join(sound).lower()}."
            data = {**data, "doubts": [Finding(x.code, x + more) if code_of(x) in _THICK else x for x in doubts]}
        statuses = {name: "ok" if name in sound else "doubtful" for name in self.totals}
        columns = {f"{name} (status)": status for name, status in statuses.items()}
        return adding(data, columns=columns, entries={"totals_qc": statuses})

    def _sound(self, data: Data) -> list[str]:
        codes = codes_of(doubt for doubt in data["doubts"] if doubt not in data.get("structure_doubts", ()))
        spacing = max(data["measures"].get(name, 0) for name in ("slice_spacing_mm", "true_slice_spacing_mm"))
        if not codes & _THICK or codes - _THICK - {"cut"} or spacing > self.thickest_slice:
            return []
        labels, mask = volume_of(data["pred"]), volume_of(data["mask"]).astype(bool)
        # A stripped brain's tissue lies on the mask's surface all round, so only what lies deep can pass.
        surface = labels[mask & ~ndimage.binary_erosion(mask)] if "cut" in codes else labels[:0]
        cut, whole = (np.bincount(each.ravel(), minlength=labels.max() + 1) for each in (surface, labels))
        members = {name: np.isin(np.arange(len(whole)), ids) for name, ids in self.totals.items()}
        return [
            name
            for name, own in members.items()
            if whole[own].sum() * grid_of(data["pred"]).voxel_volume >= _LEAST_MM3
            and cut[own].sum() < _MOST_CUT * whole[own].sum()
            and not (name == "Whole brain" and "cut" in codes)
        ]
