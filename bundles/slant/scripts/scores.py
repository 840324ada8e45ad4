"""How well each main structure is likely to be labelled, judged by the network's own probabilities."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.transforms import ScoresToLabelsd
from brainbundles.transforms.volume import Data


def scored_name(label: Label, singly: Sequence[str]) -> str:
    """What a label's score goes under: its own name if its parcel is scored `singly`, else its group's."""
    return label.name if label.parcel in singly or not label.group else label.group


def expected_overlaps(sparse: Tensor, classes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each channel, Dice's numerator and denominator, were the truth drawn from the `sparse` scores (2K, X, Y, Z).

    Every other voxel along each axis is enough.
    """
    rows = sparse.as_subclass(Tensor)[:, ::2, ::2, ::2].cpu().flatten(1).numpy()
    keep = len(rows) // 2
    rows = rows[:, rows[keep:].any(0)]
    channels, probabilities = rows[:keep].astype(np.intp), rows[keep:]
    chosen = np.take_along_axis(channels, probabilities.argmax(0)[None], 0)[0]
    true_sizes = np.bincount(channels.ravel(), probabilities.ravel(), classes)
    return 2 * np.bincount(chosen, probabilities.max(0), classes), np.bincount(chosen, None, classes) + true_sizes


class LabelsWithExpectedDiced(ScoresToLabelsd):
    """`ScoresToLabelsd`, which also adds "scores": the Dice that the probabilities at "pred" lead one to expect.

    The labels of `table` whose parcel is among `singly` have a score each. The others are pooled by their group.
    """

    def __init__(self, table: LabelTable, singly: Sequence[str] = (), **arguments: Any) -> None:
        super().__init__(**arguments)
        self.names = np.array(["", *(scored_name(label, singly) for label in table)])

    def apply(self, data: Data) -> dict[Hashable, Any]:
        shared, sizes = expected_overlaps(data["pred"], len(self.names))
        scores = {
            name: round(float(shared[self.names == name].sum() / max(sizes[self.names == name].sum(), 1)), 2)
            for name in dict.fromkeys(self.names[1:].tolist())
        }
        return {**super().apply(data), "scores": scores}
