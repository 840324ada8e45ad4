"""A check of the thalamus: the brightest large mass of grey matter, and the first to be taken for white."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.core.findings import Finding
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.tissues import CheckTissuesd
from brainbundles.transforms.volume import Data, grid_of

_GRID = MNI_BOX.coarser(2)


@cache
def _cores() -> list[np.ndarray]:
    """Where the atlas is nearly sure of the right and of the left thalamus."""
    return [resample(read_atlas().label_prior([index]), MNI_BOX.affine, _GRID) > 0.85 for index in (59, 60)]


class CheckThalamusd(CheckTissuesd):
    """`CheckTissuesd`, and: is the share `least_grey` of the tissue in the core of each thalamus grey matter?

    Fluid does not count, so a wide ventricle raises no doubt.
    """

    def __init__(self, shares: Mapping[str, Sequence[float]], least_grey: float) -> None:
        super().__init__(shares)
        self.least_grey = least_grey

    def apply(self, data: Data) -> dict[Hashable, Any]:
        checked, maps = super().apply(data), data["probabilities"]
        if "alignment" not in data or not {"GM", "WM"} <= maps.keys():
            return checked
        box = _GRID.moved(data["alignment"].to_world)
        grey, white = (resample(maps[name], grid_of(data["mask"]).affine, box) for name in ("GM", "WM"))
        share = min(float(grey[core].sum() / ((grey + white)[core].sum() + 1e-6)) for core in _cores())
        doubt = (
            f"Only {share:.0%} of one thalamus came out as grey matter. The bundle slant is surer of the deep nuclei."
        )
        return with_findings(
            checked, [Finding("labels", doubt)] if share < self.least_grey else [], thalamus_grey_share=share
        )
