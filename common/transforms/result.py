"""The last step of a bundle's postprocessing."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from monai.data import MetaTensor

from ..core.findings import root_causes
from ..core.label_table import LabelTable
from ..core.segmentation import Segmentation
from ..levels import at_level, merge_labels, merged_channels
from . import monai_label
from .keyed import KeyedTransform, Keys
from .volume import Data, volume_of

_TOLD = ("measures", "probabilities", "denoised", "contrast", "scores", "notes")
_ADDED = ("files", "columns", "entries", "sections", "attributes")


class CollectResultd(KeyedTransform):
    """Adds "result", a `Segmentation` of "scan" with the labels at `key`, the "mask", and what the checks found.

    Without a `table` it takes the one at "table". It also takes "probabilities", "denoised", "contrast", "scores"
    and "notes", and what steps have added: "files", "columns", "entries", "sections" and "attributes".
    With a `level`, the labels of `table` are merged to it, and with `merge_sides` left and right too. Under MONAI
    Label's `monaibundle` app, which has its own use for "result", it adds what that app expects instead.
    In another program's pipeline, doubts are logged, and put into the metadata of "image" as "qc": that is all which
    MONAI Deploy's operator passes on with the labels.
    `ignore` lists the codes of doubts that do not concern this result, such as "template_space" for a mask.
    """

    def __init__(
        self,
        table: LabelTable | None = None,
        key: str = "pred",
        level: str | None = None,
        merge_sides: bool = False,
        keys: Keys = None,
        ignore: Sequence[str] = (),
        **names: Any,
    ) -> None:
        super().__init__(key if keys is None else keys, **names)
        self.table, self.key, self.ignore = table, self.keys[0], ignore
        self.merged = at_level(table, level, merge_sides) if table and level is not None else None
        if table and self.merged:
            merged_channels(table, self.merged)  # refuses a finer level before any scan is read

    def _apply_at(self, key: Hashable, data: Data) -> dict[Hashable, Any]:
        return super()._apply_at(self.image_key, data)  # The labels keep their name, as "pred" may be written.

    def apply(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data[self.key])
        labels = labels.astype(np.uint8) if labels.dtype == bool else labels
        told = {key: data[key] for key in _TOLD + _ADDED if key in data}
        maps = {f"label-{name}_probseg.nii.gz": each for name, each in data.get("probabilities", {}).items()}
        told["files"] = maps | told.get("files", {})
        table, doubts = self.table or data["table"], root_causes(data.get("doubts", ()), self.ignore)
        result = Segmentation(data["scan"], labels, volume_of(data["mask"]), table, doubts, **told)
        if self.merged and self.merged != table:
            labels = merge_labels(labels, table, self.merged)
            result = replace(result, labels=labels, table=self.merged, unmerged=result)
        if "source" not in data and isinstance(data.get("image"), MetaTensor):
            data["image"].meta["qc"] = monai_label.qc_of(result)
            for doubt in doubts:
                logging.getLogger(__name__).warning("The result is doubtful: %s", doubt)
        return {
            **data,
            **(monai_label.as_its_reply(result) if monai_label.is_its_request(data) else {"result": result}),
        }
