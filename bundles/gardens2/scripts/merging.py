"""Gardens2's hard labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from brainbundles.core.grid import resample
from brainbundles.errors import UsageError
from brainbundles.gardens2.fitting import majorities
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, to_image, volume_of


class SplitAndMerged(KeyedTransform):
    """Equation 4.6: one of the "regions" goes whole to the tissue that has more than `share` of it in "pred".

    Any other region is split, and its voxels keep their own labels.
    """

    usual_key = "pred"

    def __init__(self, share: float = 0.9) -> None:
        super().__init__()
        if not 0.5 <= share <= 1:
            raise UsageError(f"merge_share must be from 0.5 to 1 (no merging), not {share}")
        self.share = share

    def apply(self, data: Data) -> dict[Hashable, Any]:
        labels, grid = volume_of(data["pred"]).copy(), grid_of(data["pred"])
        brain = labels > 0
        # The regions lie on a crop of the scan's own voxels, so nothing is interpolated.
        regions = resample(volume_of(data["regions"]), grid_of(data["regions"]).affine, grid)[brain].round()
        own = labels[brain]
        tissues = np.unique(own)
        merged = majorities(regions.astype(np.intp), own == tissues[:, None], self.share)
        labels[brain] = np.select(list(merged), list(tissues), own)
        return {**data, "pred": to_image(labels, grid.affine)}
