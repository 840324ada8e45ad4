"""The last step of a bundle's postprocessing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..atlas.hierarchy import at_level, merge_labels, merged_channels
from ..core.label_table import LabelTable
from ..core.segmentation import Segmentation
from . import monai_label
from .volume import Data, volume_of


class CollectResultd(Transform):
    """Adds "result", a `Segmentation` of "scan" with the labels at `key`, the "mask", and what the checks found.

    Without a `table` it takes the one at "table". It also takes "probabilities", "denoised" and "files", if any.
    With a `level`, the labels of `table` are merged to it. Under MONAI Label's `monaibundle` app, which has its own use
    for "result", it adds what that app expects instead.
    """

    def __init__(
        self, table: LabelTable | None = None, key: str = "pred", level: str | None = None, merge_sides: bool = False
    ) -> None:
        self.table, self.key = table, key
        self.merged = at_level(table, level, merge_sides) if table and level is not None else None
        if table and self.merged:
            merged_channels(table, self.merged)  # refuses a finer level before any scan is read

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data[self.key])
        labels = labels.astype(np.uint8) if labels.dtype == bool else labels
        found = data.get("doubts", ()), data.get("measures", {}), data.get("probabilities", {}), data.get("denoised")
        table = self.table or data["table"]
        if self.merged:
            labels, table = merge_labels(labels, table, self.merged), self.merged
        result = Segmentation(data["scan"], labels, volume_of(data["mask"]), table, *found, data.get("files", {}))
        return {
            **data,
            **(monai_label.as_its_reply(result) if monai_label.is_its_request(data) else {"result": result}),
        }
