"""The last step of a bundle's postprocessing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..labels import LabelTable
from ..segmentation import Segmentation
from .volume import Data, volume_of


class CollectResultd(Transform):
    """Adds "result", a `Segmentation` of "scan" with the labels at `key`, the "mask", and what the checks found.

    Without a `table` it takes the one at "table". It also takes "probabilities" and "denoised", if they are there.
    """

    def __init__(self, table: LabelTable | None = None, key: str = "pred") -> None:
        self.table, self.key = table, key

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data[self.key])
        labels = labels.astype(np.uint8) if labels.dtype == bool else labels
        found = data.get("doubts", ()), data.get("measures", {}), data.get("probabilities", {}), data.get("denoised")
        table = self.table or data["table"]
        return {**data, "result": Segmentation(data["scan"], labels, volume_of(data["mask"]), table, *found)}
