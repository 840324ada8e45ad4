"""Batches of training patches, from real and from simulated scans."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy import ndimage
from torch import Tensor

from brainbundles.contrasts.acquisition import blur
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import CORTEX as LOBES
from brainbundles.synthesis.ageing import Kinds
from brainbundles.tiles.patches import Patch, draw_voxels
from brainbundles.training.subjects import Subject
from brainbundles.transforms import SplitIntoTiles

from .anatomy import LESION
from .views import RealFlair, SimulatedFlair

_THIN_WEIGHT = 2.5  # a scan in thin slices shows more than one in thick slices, and is drawn so much more often


class LesionPatches:
    """Draws `((patch, start, voxels), (shares, channels, weights))`: a patch, and the truth at some of its voxels.

    Every other patch of a batch is from the `real` scans, and the rest are simulated from the T1 scans `labelled`,
    if there are any. Voxels in and around lesions, and bright ones, are drawn more often; `weights` undo that.
    """

    def __init__(
        self,
        real: Sequence[Subject],
        labelled: Sequence[Subject],
        structures: LabelTable,
        shapes: Sequence[Tensor],
        tiling: SplitIntoTiles,
        network: Any,
        shape: Sequence[int],
        voxels: int,
        healthy: float,
        ventricles: Sequence[int],
    ) -> None:
        kinds = Kinds(structures, sorted(LOBES), ventricles)
        self.real = RealFlair(real, kinds, 0.0, 1, True, 1.3)
        self.real.shapes = shapes
        self.simulated = SimulatedFlair(structures, shapes, healthy, labelled, kinds, 0.7, 1, True, 1.5)
        self.shape, self.voxels, self.places = np.array(shape), voxels, cache(self._places)
        reach = max(tile.start[0] + tile.shape[0] for tile in tiling.tiles(MNI_BOX.shape) if not tile.mirrored)
        self.last = np.array([reach, *MNI_BOX.shape[1:]]) - shape
        network.begin_training(torch.empty(0), reach)
        sizes = np.array([abs(np.linalg.det(subject.from_box.numpy())) for subject in real])
        self.odds = np.where(sizes > 0.5, _THIN_WEIGHT, 1.0)

    def __call__(self, rng: np.random.Generator) -> Patch:
        return self.draw(rng, rng.random() < 0.5)

    def batch(self, rng: np.random.Generator, size: int) -> list[Patch]:
        first = int(rng.integers(2))
        return [self.draw(rng, (first + number) % 2 == 0) for number in range(size)]

    def draw(self, rng: np.random.Generator, is_real: bool) -> Patch:
        is_real = is_real or not self.simulated.subjects
        source = self.real if is_real else self.simulated
        while True:
            odds = self.odds / self.odds.sum() if is_real else None
            number, mirrored = int(rng.choice(len(source.subjects), p=odds)), rng.random() < 0.5
            brain, lesions = self.places(is_real, number)
            places = lesions if len(lesions) and rng.random() < 0.5 else brain
            centre = places[rng.integers(len(places))] + rng.normal(0, 8, 3)
            if mirrored:
                centre[0] = MNI_BOX.shape[0] - 1 - centre[0]
            if centre[0] > MNI_BOX.shape[0] / 2:
                centre[0], mirrored = MNI_BOX.shape[0] - 1 - centre[0], not mirrored
            start = np.clip((centre - self.shape / 2) // 4 * 4, 0, self.last).astype(int)
            view = source.view(rng, number, start, tuple(self.shape.tolist()), mirrored)
            interest = 1 + 12 * (blur(view.lesion) > 0.02) + 3 * (view.image > 1.25)
            if (voxels := draw_voxels(rng, interest * (view.image > 0) * (view.seen + 0.1), self.voxels)) is not None:
                chosen = tuple(voxels)
                weights = 1 / interest[chosen]
                weights *= (view.image > 0).sum() / weights.sum()
                return [view.image[None], torch.from_numpy(start), voxels], [
                    view.lesion[chosen],
                    view.channels[chosen],
                    weights,
                ]

    def _places(self, is_real: bool, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Voxels of the box (N, 3): some throughout a subject's brain, and the middle of each of its lesions."""
        subject = (self.real if is_real else self.simulated).subjects[number]
        to_box = np.linalg.inv(subject.from_box.numpy())
        boxes = ndimage.find_objects(ndimage.label(subject.channels.numpy() == LESION)[0]) if is_real else []
        middles = np.array([[(side.start + side.stop - 1) / 2 for side in box] for box in boxes]).reshape(-1, 3)
        return apply_affine(to_box, np.argwhere(subject.outside.numpy() < -6)[::97]), apply_affine(to_box, middles)
