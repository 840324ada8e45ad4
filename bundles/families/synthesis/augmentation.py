"""A patch of a training scan, as another brain in another scanner might have given it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec, voxel_sizes
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.atlas.velocity_fields import sample_voxels
from brainbundles.core.grid import MNI_BOX
from brainbundles.training.artefacts import random_displacement
from brainbundles.training.subjects import Subject

from . import ageing, surroundings

_FAR = 12  # mm: how far outside the brain a place beyond the subject's voxels counts


@dataclass(frozen=True)
class View:
    """Volumes (X, Y, Z) of a patch. `points` (X, Y, Z, 3) are the subject's voxels that they show."""

    image: Tensor
    mask: Tensor
    points: Tensor
    nearest: Tensor  # the subject's channel there
    wasted: Tensor  # the share of cortex that has turned into fluid


class Augmentation:
    """Views of `subjects` in voxels of `voxel_size` mm: warped, rescanned, and the share `loose` in a loose mask.

    `warp` scales the random deformations. Unless `enabled`, a view is the scan as it is. In the share `hard` of the
    old brains, the ventricles swell twice over.
    """

    def __init__(
        self,
        subjects: Sequence[Subject],
        kinds: ageing.Kinds,
        loose: float,
        voxel_size: int,
        enabled: bool,
        warp: float = 1.0,
        hard: float = 0.0,
    ) -> None:
        self.subjects, self.kinds, self.loose, self.size, self.enabled = subjects, kinds, loose, voxel_size, enabled
        self.warp, self.hard = warp, hard
        self.positions, self.volumes = cache(voxel_positions), lru_cache(48)(self._volumes)
        self.height, self.flow = cache(self._height), cache(self._flow)

    def __call__(self, rng: np.random.Generator, *patch: Any, **named: Any) -> View:
        """The first of the `views`."""
        return next(self.views(rng, *patch, **named))

    def views(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool, old: bool
    ) -> Iterator[View]:
        """The patch at `start` in the box of subject `number`, in each contrast that there is: here, only its own.

        `old` needs the subject's labels, and gives the marks of age.
        """
        subject, shape = self.subjects[number], tuple(shape)
        points, places = self.warped(rng, number, start, shape, mirrored, old)
        image, outside = sample_at(self.volumes(number), points)
        outside, nearest = outside + _FAR, channels_at(subject, points.round().long())
        fluid, wasted = rng.uniform(0.12, 0.3), torch.zeros(shape)
        if not self.enabled:
            yield View(image, (image > 0).float(), points, nearest, wasted)
            return

        if old and self.kinds.known:
            height = sample_at(self.height(number)[None].float(), points)[0]
            if rng.random() < 0.7:
                wasted = ageing.thin_cortex(rng, height, self.kinds.cortex[nearest] | (nearest == 0))
            cleared = wasted + rng.uniform(0, 0.7) * self.kinds.fluid[nearest]
            if self.kinds.nucleus.any() and rng.random() < 0.6:
                cleared = cleared.maximum(ageing.lacunes(rng, self.kinds.nucleus[nearest], self.size))
            image = image.lerp(image.clamp(max=fluid), cleared)
            image = ageing.darken_white(rng, image, height + (outside > 0)) if rng.random() < 0.6 else image
        inside = (0.5 - outside / (self.size + 1)).clamp(0, 1)
        if rng.random() < self.loose:
            sinus = surroundings.sinus_zone(rng, places) * (rng.random() < 0.75)
            image = image + (1 - inside) * surroundings.surround(rng, outside, sinus, fluid)
            mask = surroundings.loose_mask(rng, outside, sinus)
        else:
            image, mask = image / inside.clamp(min=0.05), inside
        yield View((surroundings.rescan(rng, image) * mask).clamp(max=2), mask, points, nearest, wasted)

    def warped(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool, old: bool
    ) -> tuple[Tensor, Tensor]:
        """Where each voxel of the patch looks (X, Y, Z, 3): in the subject's voxels, and in MNI coordinates."""
        points = self._warp(rng, start, tuple(shape))
        if mirrored:
            points[..., 0] = MNI_BOX.shape[0] - 1 - points[..., 0]
        places = transform_points(MNI_BOX.affine, points)
        swellings = 2 if self.hard and rng.random() < self.hard else 1
        for _ in range(swellings if old and self.enabled else 0):
            flow = sample_at(self.flow(number), points[::2, ::2, ::2] / 2 - 0.25, padding="border")
            points += rng.uniform(0.2, 1.1) * sample_voxels(flow.movedim(0, -1), self.positions(tuple(shape)) / 2)
        return transform_points(self.subjects[number].from_box.numpy(), points), places

    def _warp(self, rng: np.random.Generator, start: np.ndarray, shape: tuple[int, ...]) -> Tensor:
        """Where in the subject's 1 mm box each voxel of the patch looks."""
        middle = (start + np.array(shape) / 2) * self.size + (self.size - 1) / 2
        offsets = (self.positions(shape) - torch.tensor(shape) / 2) * self.size
        if not self.enabled:
            return offsets + torch.from_numpy(middle).float()
        angles, scales, shift = rng.normal(0, self.warp, (3, 3)) * [[2.5], [0.035], [1]]
        linear = Rotation.from_rotvec(angles, degrees=True).as_matrix() * np.exp(scales)
        points = transform_points(from_matvec(linear, middle + shift), offsets)
        points += random_displacement(rng, shape, 28 / self.size, self.warp * rng.uniform(0.3, 2.2))
        points += random_displacement(rng, shape, 11 / self.size, rng.uniform(0, 0.9))
        return points

    def _volumes(self, number: int) -> Tensor:
        subject = self.subjects[number]
        image = subject.image.float()
        if self.size > 1:  # the blur of a mean over the larger voxel
            sigmas = np.sqrt((self.size**2 - 1) / 12) / voxel_sizes(np.linalg.inv(subject.from_box.numpy()))
            image = torch.from_numpy(ndimage.gaussian_filter(image.numpy(), sigmas, truncate=2))
        return torch.stack([image, (subject.outside - _FAR).float()])

    def _height(self, number: int) -> Tensor:
        return ageing.height_above_white(self.subjects[number], self.kinds)

    def _flow(self, number: int) -> Tensor:
        channels = torch.from_numpy(self.subjects[number].aligned_channels()).long()
        return ageing.ventricle_flow(self.kinds.swelling[channels])


def channels_at(subject: Subject, indices: Tensor) -> Tensor:
    x, y, z = (indices[..., axis].clamp(0, side - 1) for axis, side in enumerate(subject.channels.shape))
    return subject.channels[x, y, z].long()
