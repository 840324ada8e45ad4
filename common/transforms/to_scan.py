"""Back to the scan's grid."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from torch import Tensor

from ..kernels.scores import best_labels
from ..kernels.threads import on_threads, pieces
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, to_image, volume_of


class ScoresToLabelsd(KeyedTransform):
    """Turns the sparse scores at "pred", on the grid of "image" or a coarser one, into label `ids` on that of "mask".

    Scores are interpolated, not labels, so that borders stay smooth. "confidence" is the mean of the highest
    probability over the scored voxels.
    """

    usual_key = "pred"

    def __init__(self, ids: Sequence[int], keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.ids = np.asarray(ids, np.int32)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan, scores = grid_of(data["mask"]), data["pred"].as_subclass(Tensor).cpu().movedim(0, -1).contiguous()
        labels = np.zeros(scan.shape, np.int16 if self.ids.max() < 2**15 else np.int32)
        box = grid_of(data["image"])
        matrix = np.linalg.inv(box.coarser(box.shape[0] // len(scores)).affine) @ scan.affine
        mask = np.ascontiguousarray(volume_of(data["mask"]))

        def label(slab: slice) -> None:
            shifted = matrix @ from_matvec(np.eye(3), [slab.start, 0, 0])
            best_labels(scores.numpy(), shifted, mask[slab], self.ids, labels[slab])

        on_threads(label, pieces(len(labels), 16))
        highest = scores[::2, ::2, ::2, scores.shape[-1] // 2 :].amax(-1)
        return {**data, "pred": to_image(labels, scan.affine), "confidence": float(highest[highest > 0].mean())}
