"""Random training patches from inside the tiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.atlas.points import voxel_positions
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.levels import merged_channels
from brainbundles.synthesis.ageing import Kinds
from brainbundles.synthesis.augmentation import Augmentation, View, channels_at
from brainbundles.training.frequencies import label_frequencies
from brainbundles.training.subjects import Subject
from brainbundles.transforms.tiling import SplitIntoTiles, Tile

from .network import PRIOR_STEP, box_shape

Patch = tuple[list[Tensor], list[Tensor]]


class TilePatches:
    """Draws `((patch, start, voxels), (channels, shares, weights))`: a patch, and the truth at some of its voxels.

    Each of the voxels has the `channels` of its eight neighbours in the scan with their `shares`. Small structures
    are drawn more often than their size warrants; `weights` undo that. `loose`, `old` are the shares of patches with
    tissue simulated around the brain, and with the marks of age. A `network` with no prior gets that of the scans.
    `subjects` hold the structures of `table`, which may be of any level. `shape` counts in the network's voxels.
    With age, the ids `ventricles` swell and the ids `nuclei` get lacunes. `warp` scales the random deformations.
    """

    def __init__(
        self,
        subjects: list[Subject],
        table: LabelTable,
        tiling: SplitIntoTiles,
        network: Any,
        shape: Sequence[int],
        voxels: int,
        loose: float,
        old: float,
        cortex_groups: Sequence[str],
        ventricles: Sequence[int],
        augment: bool = True,
        warp: float = 1.0,
        nuclei: Sequence[int] = (),
    ) -> None:
        self.subjects, self.voxels, self.old = subjects, voxels, old
        self.mirror, self.size = tiling.mirror, network.voxel_size
        self.kinds, merged = (
            Kinds(table.structures, cortex_groups, ventricles, nuclei),
            merged_channels(table.structures, table),
        )
        self.view = Augmentation(subjects, self.kinds, loose, self.size, augment, warp)
        self.merged, self.swap = torch.from_numpy(merged).long(), torch.tensor(table.mirror_channels)
        aligned = [merged[subject.aligned_channels(self.size)] for subject in subjects]
        if self.mirror:
            _check_sides(aligned[0], table, self.size)
        box = box_shape(self.size)
        self.tiles = [tile for tile in tiling.tiles(box) if not tile.mirrored]
        reach = max(tile.start[0] + tile.shape[0] for tile in self.tiles)
        self.region = Tile((0, 0, 0), (reach, *box[1:]))
        self.shape = tuple(int(side) for side in np.minimum(shape, self.tiles[0].shape))

        frequencies = label_frequencies(aligned, table.mirror_channels, PRIOR_STEP, self.mirror)
        # A cell's frequency holds at its middle, 1.5 voxels past the place where the network reads it.
        prior = ndimage.gaussian_filter(frequencies, (0, 0.5, 0.5, 0.5), mode="nearest")
        for axis in (1, 2, 3):
            prior = ndimage.correlate1d(prior, [0.375, 0.625, 0], axis, mode="nearest")
        network.begin_training(torch.from_numpy(prior), reach)
        sizes = frequencies.sum((1, 2, 3)).clip(min=1)
        sizes[0] = sizes[1:].max()  # only the background within the mask counts
        rarity = (sizes / sizes[0]) ** (-1 / 3)
        self.rarity = torch.from_numpy(rarity[merged])
        self.interest = np.tensordot(rarity[1:], frequencies[1:], 1).astype(np.float64)

    def __call__(self, rng: np.random.Generator) -> Patch:
        while True:
            if sample := self.draw(rng, self.region):
                return sample

    def place(self, rng: np.random.Generator, within: Tile, shape: Sequence[int]) -> np.ndarray:
        """The first voxel of a patch of `shape` `within` a block of the box, likelier where small structures lie."""
        first, last = np.array(within.start), np.add(within.start, within.shape)
        odds = self.interest[tuple(map(slice, first // PRIOR_STEP, last // PRIOR_STEP))]
        odds = odds if odds.any() else np.ones_like(odds)
        centre = np.array(np.unravel_index(rng.choice(odds.size, p=(odds / odds.sum()).ravel()), odds.shape))
        return np.clip(first + (centre - np.array(shape) // (2 * PRIOR_STEP)) * PRIOR_STEP, first, last - shape)

    def draw(self, rng: np.random.Generator, within: Tile) -> Patch | None:
        """A sample from `within` a block of the box, or None if it holds next to no brain."""
        number, start, mirrored, old = self.choose(rng, within)
        return self.with_truth(rng, self.view(rng, number, start, self.shape, mirrored, old), number, start, mirrored)

    def choose(self, rng: np.random.Generator, within: Tile) -> tuple[int, np.ndarray, bool, bool]:
        """A subject's number, a patch's first voxel, and whether the patch is mirrored and old."""
        number, mirrored = int(rng.integers(len(self.subjects))), rng.random() < 0.5 * self.mirror
        old = rng.random() < self.old
        return number, self.place(rng, within, self.shape), mirrored, old

    def with_truth(
        self, rng: np.random.Generator, view: View, number: int, start: np.ndarray, mirrored: bool
    ) -> Patch | None:
        odds = self.rarity[view.nearest] * (view.mask > 0)
        if (voxels := draw_voxels(rng, odds, self.voxels)) is None:
            return None
        chosen = tuple(voxels)
        points = view.points[chosen]
        if self.size > 1:  # a large voxel's truth is that of a random place in it
            points += torch.from_numpy(rng.uniform(-0.5, 0.5, points.shape)) * (self.size - 1)
        structures, shares = _neighbours(self.subjects[number], points)
        lost = (view.wasted[chosen][:, None] > 0.5) & self.kinds.cortex[structures]
        channels = torch.where(lost, 0, self.swap[self.merged[structures]] if mirrored else self.merged[structures])
        return [view.image[None], torch.from_numpy(start), voxels], [channels, shares, 1 / odds[chosen].clamp(min=1)]


def draw_voxels(rng: np.random.Generator, odds: Tensor, count: int) -> Tensor | None:
    """Indices (3, `count`) by stratified sampling with `odds` (X, Y, Z), or None if nearly all of those are 0."""
    if odds.count_nonzero() < odds.numel() // 50:
        return None
    draws = (torch.arange(count, dtype=torch.float64) + torch.from_numpy(rng.random(count))) / count
    cumulative = odds.flatten().double().cumsum(0)
    chosen = torch.searchsorted(cumulative, draws * cumulative[-1]).clamp(max=odds.numel() - 1)
    return torch.from_numpy(np.stack(np.unravel_index(chosen.numpy(), odds.shape)))


def _check_sides(channels: np.ndarray, table: LabelTable, voxel_size: int) -> None:
    """Refuses a label that mirroring would put on both sides, though it lies on one in the aligned `channels`."""
    left, right = (np.bincount(half.ravel(), minlength=len(table) + 1) for half in np.split(channels, 2))
    far = np.abs(np.arange(len(channels)) - (len(channels) - 1) / 2) * voxel_size > 10
    lateral = np.bincount(channels[far].ravel(), minlength=len(table) + 1)
    for channel, (label, partner) in enumerate(zip(table, table.mirror_channels[1:], strict=True), 1):
        if partner == channel and 20 * min(left[channel], right[channel]) < lateral[channel]:
            advice = "name the pair 'Left X' and 'Right X', or set mirror=false"
            raise UsageError(f"'{label.name}' lies on one side of the brain and has no partner on the other; {advice}")


def _neighbours(subject: Subject, points: Tensor) -> tuple[Tensor, Tensor]:
    """The channels (N, 8) of the voxels around `points` (N, 3), and their trilinear shares."""
    corners = points.floor()[:, None] + voxel_positions((2, 2, 2)).reshape(8, 3)
    return channels_at(subject, corners.long()), (1 - (corners - points[:, None]).abs()).prod(-1)
