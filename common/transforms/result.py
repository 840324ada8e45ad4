"""The last step of a bundle's postprocessing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..labels import LabelTable
from ..segmentation import Segmentation
from .volume import Data, volume_of


class CollectResultd(Transform):
    """Adds "result", a `Segmentation` of "scan" with the labels at `key`, the "mask", and what the checks found."""

    def __init__(self, table: LabelTable, key: str = "pred") -> None:
        self.table, self.key = table, key

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data[self.key])
        labels = labels.astype(np.uint8) if labels.dtype == bool else labels
        found = data.get("doubts", ()), data.get("measures", {})
        return {**data, "result": Segmentation(data["scan"], labels, volume_of(data["mask"]), self.table, *found)}
