"""Into the block matcher, and out of it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor

from brainbundles.core.findings import Finding
from brainbundles.core.grid import Grid
from brainbundles.errors import UsageError
from brainbundles.kernels.threads import on_threads
from brainbundles.matching.block_matching import SAMPLE, Search, thinned, to_bytes
from brainbundles.matching.denoising import denoise, patches_of
from brainbundles.self_organising.maps import SelfOrganisingMap
from brainbundles.transforms import CheckTissuesd, ScoresToLabelsd
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.tissues import maps_on_scan
from brainbundles.transforms.volume import Data, grid_of, to_image, volume_of

from .network import KEPT_LABELS
from .peaks import class_means


class Denoised(KeyedTransform):
    """GAB denoising of the cropped "image", with a map that is trained on its own patches."""

    def __init__(
        self, enabled: bool, patch_size: int, shortlist: int, matches: int, guide: float, sparsity: int
    ) -> None:
        super().__init__()
        self.sparsity = sparsity
        self.enabled, self.patch_size, self.search, self.guide = enabled, patch_size, Search(shortlist, matches), guide

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if not self.enabled:
            return dict(data)
        brain = volume_of(data["image"])
        patches = patches_of(brain, brain > 0, thinned(brain > 0, self.sparsity), self.patch_size, self.guide)
        denoised = denoise(
            brain, patches, SelfOrganisingMap(patches.width).fit(patches.sample(SAMPLE // self.sparsity)), self.search
        )
        return {**data, "image": to_image(denoised * (brain > 0), grid_of(data["image"]).affine)}


class MatchIntensitiesd(KeyedTransform):
    """Scales "image" linearly to the histogram of "atlas", stores both in 8 bits, and keeps the brain as "inside".

    The line is fitted to the histograms' three peaks. Quantiles would move with the size of the ventricles.
    """

    def apply(self, data: Data) -> dict[Hashable, Any]:
        brain, atlas = volume_of(data["image"]), data["atlas"]
        ours, theirs = class_means(brain), class_means(atlas.brain)
        gain, offset = np.polyfit(ours, theirs, 1, w=(0.3, 1, 1)) if np.ptp(ours) > 0.01 else (1.0, 0.0)
        white = float(np.percentile(atlas.brain[atlas.brain > 0], 99)) * 1.1
        image = to_bytes((np.float32(gain) * brain + np.float32(offset)) * (brain > 0), white)
        atlas = replace(atlas, brain=to_bytes(atlas.brain, white))
        return {**data, "image": to_image(image, grid_of(data["image"]).affine), "atlas": atlas, "inside": brain > 0}


class StackInputsd(KeyedTransform):
    """Stacks target, its mask, atlas and its labels as the int16 "image", each padded at its far ends.

    With a `location_weight`, in grey levels a millimetre, the MNI coordinates of the target and of the atlas follow.
    """

    def __init__(self, location_weight: float) -> None:
        super().__init__()
        if not 0 <= location_weight <= 30:
            raise UsageError(f"location_weight must be from 0 to 30, not {location_weight}")
        self.location_weight = location_weight

    def apply(self, data: Data) -> dict[Hashable, Any]:
        atlas, grid = data["atlas"], grid_of(data["image"])
        volumes = [volume_of(data["image"]), data["inside"], atlas.brain, atlas.channels]
        if self.location_weight:
            volumes += [
                *self._places(grid, data["alignment"].to_world),
                *self._places(atlas.grid, atlas.alignment.to_world),
            ]
            if min(data["alignment"].correlation, atlas.alignment.correlation) < 0.85:
                doubt = "The alignment that location_weight needs failed, for the scan or the atlas."
                data = with_findings(data, [Finding("location", doubt)])
        stack = np.zeros((len(volumes), *np.maximum(grid.shape, atlas.grid.shape)), np.int16)
        for channel, volume in zip(stack, volumes, strict=True):
            channel[tuple(map(slice, volume.shape))] = volume
        return {**data, "image": MetaTensor(torch.from_numpy(stack), affine=data["image"].affine)}

    def _places(self, grid: Grid, to_world: np.ndarray) -> list[np.ndarray]:
        i, j, k = np.indices(grid.shape, np.float32, sparse=True)
        rows = np.linalg.solve(to_world, grid.affine)[:3].tolist()
        return [(self.location_weight * (a * i + b * j + c * k + d).clip(-150, 150)).round() for a, b, c, d in rows]


class VotesToLabelsd(KeyedTransform):
    """Turns the sparse scores at "pred" into the ids of "table", and "probabilities", on the scan's grid.

    Labels of one tissue share a map. Another label has its own, named by its id, if that makes no more than eight.
    Voxels that are "painted" keep their labels.
    """

    usual_key = "pred"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        table, scores = data["table"], data["pred"].as_subclass(torch.Tensor).numpy()
        names = ["", *(label.tissue or str(label.index) for label in table)]
        if len(set(names)) > KEPT_LABELS + 1:
            names = ["", *(label.tissue for label in table)]
        members = {name: np.array(names) == name for name in names if name}
        slots = [(channels.astype(np.int16), values) for channels, values in zip(*np.split(scores, 2), strict=True)]

        def total(chosen: np.ndarray) -> np.ndarray:
            return np.sum([values * chosen.take(channels) for channels, values in slots], 0)

        sums = dict(zip(members, on_threads(total, members.values()), strict=True))
        maps, placed = maps_on_scan(data, sums), ScoresToLabelsd(range(len(names)))(data)
        channels = volume_of(placed["pred"])
        if "painted" in data:
            painted = data["painted"] > 0
            channels[painted] = data["painted"][painted]
            for name, chosen in members.items():
                maps[name][painted] = chosen[channels[painted]]
        ids = np.array(table.channel_ids, np.promote_types(np.int16, np.min_scalar_type(-max(table.channel_ids) - 1)))
        return {**placed, "pred": to_image(ids[channels], grid_of(data["mask"]).affine), "probabilities": maps}


class CheckVotesd(KeyedTransform):
    """Do the matches agree? If the result is the three tissues, are their `shares` of the brain plausible?"""

    usual_key = "probabilities"

    def __init__(self, least_confidence: float, shares: Mapping[str, Sequence[float]]) -> None:
        super().__init__()
        self.least_confidence, self.check_tissues = least_confidence, CheckTissuesd(shares)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        confidence, doubts = data["confidence"], []
        if confidence < self.least_confidence:
            advice = "Labels that look alike need location_weight."
            doubt = f"The matched patches disagree (mean probability {confidence:.2f}). {advice}"
            doubts.append(Finding("votes", doubt))
        if data["probabilities"].keys() == self.check_tissues.shares.keys():
            data = self.check_tissues(data)
        return with_findings(data, doubts, confidence=confidence)
