"""Which scans count as labelled, and samples of a labelled patch, an unlabelled one and noise."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from torch import Tensor

from brainbundles.errors import UsageError
from brainbundles.synthesis.augmentation import Augmentation
from brainbundles.tiles.patches import TilePatches, draw_voxels
from brainbundles.training.subjects import Subject


class Split:
    """At most the `share` of all scans keep their labels, chosen by `seed`. The others' labels are wiped."""

    def __init__(self, labelled: list[Subject], unlabelled: list[Subject], share: float | str, seed: int) -> None:
        try:
            fraction = Fraction(share)
        except (ValueError, TypeError, ZeroDivisionError):
            fraction = Fraction(0)
        if not 0 < fraction <= 1:
            raise UsageError(f"labelled_share lies above 0 and up to 1, such as 0.5 or 1/4; not {share!r}")
        count = max(1, round(fraction * (len(labelled) + len(unlabelled))))
        order = np.random.default_rng(seed).permutation(len(labelled))
        self.labelled = [labelled[number] for number in sorted(order[:count])]
        hidden = (labelled[number] for number in sorted(order[count:]))
        self.unlabelled = unlabelled + [replace(each, channels=torch.zeros_like(each.channels)) for each in hidden]
        kept = f" ({', '.join(each.name for each in self.labelled)})" if count < len(labelled) else ""
        print(f"scans with labels: {len(self.labelled)}{kept}; without: {len(self.unlabelled)}", file=sys.stderr)


class GanSamples:
    """Draws `((labelled, unlabelled, noise), target)`: a sample of `patches`, and one of `shape` from `unlabelled`.

    Both are augmented alike, but for the marks of age, which need labels. Without unlabelled scans, the labelled
    ones stand in for them.
    """

    def __init__(
        self, patches: TilePatches, unlabelled: list[Subject], shape: Sequence[int], voxels: int, noise: int
    ) -> None:
        if any(side > most for side, most in zip(shape, patches.region.shape, strict=True)):
            raise UsageError(f"an unlabelled patch of {shape} does not fit into the tiles, {patches.region.shape}")
        self.patches, self.shape, self.voxels, self.noise = patches, shape, voxels, noise
        like = patches.view
        subjects = unlabelled or patches.subjects
        self.view = Augmentation(subjects, like.kinds, like.loose, like.size, like.enabled, like.warp)

    def __call__(self, rng: np.random.Generator) -> tuple[list[Any], list[Tensor]]:
        labelled, target = self.patches(rng)
        noise = torch.from_numpy(rng.uniform(-1, 1, self.noise)).float()
        return [labelled, self._unlabelled(rng), noise], target

    def _unlabelled(self, rng: np.random.Generator) -> list[Tensor]:
        while True:
            number, mirrored = int(rng.integers(len(self.view.subjects))), rng.random() < 0.5 * self.patches.mirror
            start = self.patches.place(rng, self.patches.region, self.shape)
            image = self.view(rng, number, start, self.shape, mirrored, old=False).image
            if (voxels := draw_voxels(rng, image > 0, self.voxels)) is not None:
                return [image[None], torch.from_numpy(start), voxels]
