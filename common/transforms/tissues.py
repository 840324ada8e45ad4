"""The last steps of a tissue bundle: probability maps on the scan's grid, and their checks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from monai.transforms import Transform
from torch import Tensor

from ..grid import resample
from ..labels import LabelTable
from .align import AlignToAtlasd
from .checks import CheckAlignedT1d, with_findings
from .volume import Data, grid_of, to_image, volume_of


def maps_on_scan(data: Data, maps: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Probability `maps` on the grid of "image", interpolated within "mask" on its grid."""
    affine, scan, mask = grid_of(data["image"]).affine, grid_of(data["mask"]), volume_of(data["mask"])
    moved = {name: resample(volume, affine, scan) for name, volume in maps.items()}
    for volume in moved.values():
        volume *= mask & (volume > 1e-6)  # what is left of a zero would only swell the file
        np.minimum(volume, 1, out=volume)
    return moved


class ProbabilitiesToLabelsd(Transform):
    """Turns "pred", a probability map for each tissue of `table` on the grid of "image", into labels on that of "mask".

    It adds the maps on that grid as "probabilities", and the mean of the highest as "confidence".
    """

    def __init__(self, table: LabelTable) -> None:
        self.table = table

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        names, mask = [label.tissue for label in self.table], volume_of(data["mask"])
        maps = maps_on_scan(data, dict(zip(names, data["pred"].as_subclass(Tensor).numpy(), strict=True)))
        inside = np.stack([volume[mask] for volume in maps.values()], 1)
        labels = np.zeros(mask.shape, np.int16)
        labels[mask] = np.array(self.table.channel_ids[1:])[inside.argmax(1)]
        found: dict[Hashable, Any] = {"probabilities": maps, "confidence": float(inside.max(1).mean())}
        return {**data, **found, "pred": to_image(labels, grid_of(data["mask"]).affine)}


class CheckT1d(Transform):
    """`CheckAlignedT1d` for a head that stays on its own grid. It adds "alignment", and leaves "image" as it is."""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        return {**CheckAlignedT1d()(AlignToAtlasd()(data)), "image": data["image"]}


class CheckTissuesd(Transform):
    """Are the tissues in "probabilities" plausible? `shares` gives the least and most of the brain for each."""

    def __init__(self, shares: Mapping[str, Sequence[float]]) -> None:
        self.shares = shares

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        voxels = np.count_nonzero(volume_of(data["mask"]))
        found = {name: data["probabilities"][name].sum(dtype=float) / voxels for name in self.shares}
        doubts = [
            f"{name}: {found[name]:.0%} of the brain is implausible ({least:.0%} to {most:.0%})."
            for name, (least, most) in self.shares.items()
            if not least <= found[name] <= most
        ]
        shares = {f"{name.lower()}_share": share for name, share in found.items()}
        return with_findings(data, doubts, confidence=data["confidence"], **shares)
