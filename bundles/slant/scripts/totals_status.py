"""A status for the largest totals, which stay accurate in slices that are too thick for single structures."""

from collections.abc import Hashable, Sequence
from typing import Any

from brainbundles.core.findings import Finding, code_of, root_causes
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, adding

_THICK = ("thick_slices", "resampled_slices")


class JudgeTotalsd(KeyedTransform):
    """Adds the column `totals_status`. It is the labels' status, unless the slices are too thick for those.

    The `totals` are then still `ok` up to `thickest_slice` mm, if all other doubts are of single structures.
    """

    def __init__(self, totals: Sequence[str], thickest_slice: float) -> None:
        super().__init__()
        self.totals, self.thickest_slice = list(totals), thickest_slice

    def apply(self, data: Data) -> dict[Hashable, Any]:
        doubts, measures = data.get("doubts", ()), data["measures"]
        spacing = max(measures["slice_spacing_mm"], measures.get("true_slice_spacing_mm", 0))
        thick = [doubt for doubt in doubts if code_of(doubt) in _THICK]
        if thick and spacing <= self.thickest_slice:
            doubts = [doubt for doubt in doubts if doubt not in (*thick, *data.get("structure_doubts", ()))]
        reasons = list(root_causes(doubts))
        status = "doubtful" if reasons else "ok"
        if thick and not reasons:
            more = f" These totals can still be used: {', '.join(self.totals).lower()}."
            told = [Finding(code_of(doubt), doubt + more) if doubt in thick else doubt for doubt in data["doubts"]]
            data = {**data, "doubts": tuple(told)}
        entry = {"status": status, "reasons": reasons, "totals": self.totals}
        return adding(data, columns={"totals_status": status}, entries={"totals_qc": entry})
