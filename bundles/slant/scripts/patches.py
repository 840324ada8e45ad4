"""Random training patches from inside the tiles."""

from collections.abc import Sequence

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles import ageing, scanner
from brainbundles.errors import UsageError
from brainbundles.frequencies import label_frequencies
from brainbundles.grid import MNI_BOX
from brainbundles.labels import LabelTable
from brainbundles.simulation import random_displacement, sample_at, transform_points, voxel_positions
from brainbundles.subjects import Subject
from brainbundles.transforms import SplitIntoTiles

from .network import PRIOR_STEP, SlantNet


class TilePatches:
    """Draws `((patch, start, voxels), (channels, shares, weights))`: a patch, and the truth at some of its voxels.

    Each of the voxels has the `channels` of its eight neighbours in the scan with their `shares`. Small structures
    are drawn more often than their size warrants; `weights` undo that. `loose`, `old` are the shares of patches with
    tissue simulated around the brain, and with the marks of age. A `network` with no prior gets that of the scans.
    """

    def __init__(
        self,
        subjects: list[Subject],
        table: LabelTable,
        tiling: SplitIntoTiles,
        network: SlantNet,
        shape: Sequence[int],
        voxels: int,
        loose: float,
        old: float,
        cortex_groups: Sequence[str],
        ventricles: Sequence[int],
    ) -> None:
        self.subjects, self.voxels, self.loose, self.old = subjects, voxels, loose, old
        self.kinds, self.swap = ageing.Kinds(table, cortex_groups, ventricles), torch.tensor(table.mirror_channels)
        aligned = [subject.aligned_channels() for subject in subjects]
        self.mirror = tiling.mirror
        if self.mirror:
            _check_sides(aligned[0], table)
        self.flows = [ageing.ventricle_flow(self.kinds.swelling[torch.from_numpy(each).long()]) for each in aligned]
        self.volumes = [
            torch.stack([each.image, each.outside - 12, ageing.height_above_white(each, self.kinds)]).float()
            for each in subjects
        ]
        reach = max(tile.start[0] + tile.shape[0] for tile in tiling.tiles(MNI_BOX.shape))
        self.region = np.array([reach, *MNI_BOX.shape[1:]])
        self.shape = tuple(int(side) for side in np.minimum(shape, self.region))
        self.positions = voxel_positions(self.shape)

        frequencies = label_frequencies(aligned, table.mirror_channels, PRIOR_STEP, self.mirror)
        # A cell's frequency holds at its middle, 1.5 voxels past the place where the network reads it.
        prior = ndimage.gaussian_filter(frequencies, (0, 0.5, 0.5, 0.5), mode="nearest")
        for axis in (1, 2, 3):
            prior = ndimage.correlate1d(prior, [0.375, 0.625, 0], axis, mode="nearest")
        if not network.prior_values.any():
            network.set_prior(torch.from_numpy(prior))
        network.reach.fill_(reach)
        sizes = frequencies.sum((1, 2, 3)).clip(min=1)
        sizes[0] = sizes[1:].max()  # only the background within the mask counts
        self.rarity = torch.from_numpy((sizes / sizes[0]) ** (-1 / 3))
        interest = np.tensordot(self.rarity[1:].numpy(), frequencies[1:, : reach // PRIOR_STEP], 1).astype(np.float64)
        self.centres = interest / interest.sum()

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], list[Tensor]]:
        while True:
            if sample := self._draw(rng):
                return sample

    def _draw(self, rng: np.random.Generator) -> tuple[list[Tensor], list[Tensor]] | None:
        number, mirrored, old = (
            int(rng.integers(len(self.subjects))),
            rng.random() < 0.5 * self.mirror,
            rng.random() < self.old,
        )
        centre = np.array(np.unravel_index(rng.choice(self.centres.size, p=self.centres.ravel()), self.centres.shape))
        start = np.clip((centre - np.array(self.shape) // (2 * PRIOR_STEP)) * PRIOR_STEP, 0, self.region - self.shape)
        points = self._warp(rng, start, mirrored)
        places = transform_points(MNI_BOX.affine, points)
        if old:
            flow = sample_at(self.flows[number], points[::2, ::2, ::2] / 2 - 0.25, padding="border")
            points += rng.uniform(0.2, 1.1) * sample_at(flow, self.positions / 2, padding="border").movedim(0, -1)
        subject = self.subjects[number]
        points = transform_points(subject.from_box.numpy(), points)
        image, outside, height = sample_at(self.volumes[number], points)
        outside = outside + 12
        nearest = _channels_at(subject, points.round().long())

        fluid, wasted = rng.uniform(0.12, 0.3), torch.zeros(self.shape)
        if old and self.kinds.known:
            if rng.random() < 0.7:
                wasted = ageing.thin_cortex(rng, height, self.kinds.cortex[nearest] | (nearest == 0))
            cleared = wasted + rng.uniform(0, 0.7) * self.kinds.fluid[nearest]
            image = image.lerp(image.clamp(max=fluid), cleared)
            image = ageing.darken_white(rng, image, height + (outside > 0)) if rng.random() < 0.6 else image
        inside = (0.5 - outside / 2).clamp(0, 1)
        if rng.random() < self.loose:
            sinus = scanner.sinus_zone(rng, places) * (rng.random() < 0.75)
            image = image + (1 - inside) * scanner.surround(rng, outside, sinus, fluid)
            mask = scanner.loose_mask(rng, outside, sinus)
        else:
            image, mask = image / inside.clamp(min=0.05), inside
        image = (scanner.rescan(rng, image) * mask).clamp(max=2)

        odds = (self.rarity[nearest] * (mask > 0)).flatten()
        if odds.count_nonzero() < odds.numel() // 50:
            return None
        draws = (
            torch.arange(self.voxels, dtype=torch.float64) + torch.from_numpy(rng.random(self.voxels))
        ) / self.voxels
        cumulative = odds.double().cumsum(0)
        chosen = torch.searchsorted(cumulative, draws * cumulative[-1]).clamp(max=len(odds) - 1)
        channels, shares = _neighbours(subject, points.reshape(-1, 3)[chosen])
        lost = (wasted.flatten()[chosen, None] > 0.5) & self.kinds.cortex[channels]
        channels = torch.where(lost, 0, self.swap[channels] if mirrored else channels)
        voxels = self.positions.reshape(-1, 3)[chosen].long().T
        return [image[None], torch.from_numpy(start), voxels], [channels, shares, 1 / odds[chosen].clamp(min=1)]

    def _warp(self, rng: np.random.Generator, start: np.ndarray, mirrored: bool) -> Tensor:
        """Where in the subject's box each voxel of the patch looks."""
        linear = Rotation.from_rotvec(rng.normal(0, 2.5, 3), degrees=True).as_matrix() * np.exp(rng.normal(0, 0.035, 3))
        middle = start + np.array(self.shape) / 2
        points = transform_points(
            from_matvec(linear, middle + rng.normal(0, 1, 3)), self.positions - torch.tensor(self.shape) / 2
        )
        points += random_displacement(rng, self.shape, 28, rng.uniform(0.3, 2.2))
        points += random_displacement(rng, self.shape, 11, rng.uniform(0, 0.9))
        if mirrored:
            points[..., 0] = MNI_BOX.shape[0] - 1 - points[..., 0]
        return points


def _check_sides(channels: np.ndarray, table: LabelTable) -> None:
    """Refuses a label that mirroring would put on both sides, though it lies on one in the aligned `channels`."""
    left, right = (np.bincount(half.ravel(), minlength=len(table) + 1) for half in np.split(channels, 2))
    far = np.abs(np.arange(len(channels)) - (len(channels) - 1) / 2) > 10
    lateral = np.bincount(channels[far].ravel(), minlength=len(table) + 1)
    for channel, (label, partner) in enumerate(zip(table, table.mirror_channels[1:], strict=True), 1):
        if partner == channel and 20 * min(left[channel], right[channel]) < lateral[channel]:
            advice = "name the pair 'Left X' and 'Right X', or set mirror=false"
            raise UsageError(f"'{label.name}' lies on one side of the brain and has no partner on the other; {advice}")


def _channels_at(subject: Subject, indices: Tensor) -> Tensor:
    x, y, z = (indices[..., axis].clamp(0, side - 1) for axis, side in enumerate(subject.channels.shape))
    return subject.channels[x, y, z].long()


def _neighbours(subject: Subject, points: Tensor) -> tuple[Tensor, Tensor]:
    """The channels (N, 8) of the voxels around `points` (N, 3), and their trilinear shares."""
    corners = points.floor()[:, None] + voxel_positions((2, 2, 2)).reshape(8, 3)
    return _channels_at(subject, corners.long()), (1 - (corners - points[:, None]).abs()).prod(-1)
