"""Patches of real scans in their own contrast."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from brainbundles.atlas.points import sample_at, transform_points
from brainbundles.contrasts.acquisition import acquire
from brainbundles.synthesis.augmentation import Augmentation, View, channels_at
from brainbundles.training.subjects import Subject


class AsScanned(Augmentation):
    """Views that keep a scan's contrast, made a little stronger or weaker. The scans of each visit share a box."""

    def __init__(self, visits: Sequence[Sequence[Subject]], *arguments: Any) -> None:
        super().__init__([scan for visit in visits for scan in visit], *arguments)
        self.beside = [[other for other in visit if other is not scan] for visit in visits for scan in visit]

    def views(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool, old: bool
    ) -> Iterator[View]:
        """A patch of scan `number`, and then the same one in each other scan of its visit."""
        first, others = self.subjects[number], self.beside[number]
        points, _ = self.warped(rng, number, start, shape, mirrored, old)
        nearest = channels_at(first, points.round().long())
        for scan in (first, *(others[each] for each in rng.permutation(len(others)))):
            there = transform_points((scan.from_box @ first.from_box.inverse()).numpy(), points)
            image = sample_at(scan.image[None].float(), there)[0] ** rng.uniform(0.7, 1.3)
            # The scan is inverted already if it has to be, so any contrast that is not will do.
            ordinary, poor = rng.random() < 0.6, rng.random() < self.hard / 2
            scanned = acquire(rng, image, (image > 0).float(), "FLAIR", ordinary, self.size, poor)
            yield View(*scanned, points, nearest, torch.zeros_like(image))
