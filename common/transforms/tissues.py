"""The last steps of a tissue bundle: probability maps on the scan's grid, and their checks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from ..core.findings import Finding
from ..core.grid import resample
from ..core.label_table import LabelTable
from .align import AlignToAtlasd
from .checks import CheckAlignedT1d
from .doubts import with_findings
from .intensity import NormaliseIntensityd
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, to_image, volume_of


def maps_on_scan(data: Data, maps: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Probability `maps` on the grid of "image", interpolated within "mask" on its grid."""
    affine, scan, mask = grid_of(data["image"]).affine, grid_of(data["mask"]), volume_of(data["mask"])
    moved = {name: resample(volume, affine, scan) for name, volume in maps.items()}
    for volume in moved.values():
        volume *= mask & (volume > 1e-6)  # what is left of a zero would only swell the file
        np.minimum(volume, 1, out=volume)
    return moved


class ProbabilitiesToLabelsd(KeyedTransform):
    """Turns "pred", a probability map for each tissue of `table` on the grid of "image", into labels on that of "mask".

    It adds the maps on that grid as "probabilities", and the mean of the highest as "confidence". With `background`,
    what the maps lack of 1 competes as label 0.
    """

    usual_key = "pred"

    def __init__(self, table: LabelTable, background: bool = False, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.table, self.background = table, background
        tissues = [label.tissue for label in table]
        self.names = tissues if len({*tissues} - {""}) == len(table) else [str(label.index) for label in table]

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask = volume_of(data["mask"])
        maps = maps_on_scan(data, dict(zip(self.names, data["pred"].as_subclass(Tensor).numpy(), strict=True)))
        inside = np.stack([volume[mask] for volume in maps.values()])
        inside = np.concatenate([[1 - inside.sum(0) if self.background else np.full_like(inside[0], -1)], inside])
        labels = np.zeros(mask.shape, np.int16 if max(self.table.channel_ids) < 2**15 else np.int32)
        labels[mask] = np.array(self.table.channel_ids)[inside.argmax(0)]
        found: dict[Hashable, Any] = {"probabilities": maps, "confidence": float(inside.max(0).mean())}
        return {**data, **found, "pred": to_image(labels, grid_of(data["mask"]).affine)}


class CheckT1d(CheckAlignedT1d):
    """`CheckAlignedT1d` for a head that stays on its own grid. It adds "alignment", and leaves "image" as it is."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        aligned = AlignToAtlasd()(data)
        aligned["image"] = NormaliseIntensityd()(aligned)["image"]
        return {**super().apply(aligned), "image": data["image"]}


class CheckTissuesd(KeyedTransform):
    """Are the tissues in "probabilities" plausible? `shares` gives the least and most of the brain for each."""

    usual_key = "probabilities"

    def __init__(self, shares: Mapping[str, Sequence[float]], keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.shares = shares

    def apply(self, data: Data) -> dict[Hashable, Any]:
        voxels = np.count_nonzero(volume_of(data["mask"]))
        maps = data["probabilities"]
        found = {name: maps[name].sum(dtype=float) / voxels for name in self.shares if name in maps}
        doubts = [
            Finding("tissues", f"{name}: {found[name]:.0%} of the brain is implausible ({least:.0%} to {most:.0%}).")
            for name, (least, most) in self.shares.items()
            if name in found and not least <= found[name] <= most
        ]
        shares = {f"{name.lower()}_share": share for name, share in found.items()}
        return with_findings(data, doubts, confidence=data["confidence"], **shares)
