"""Random training patches."""

from collections.abc import Sequence

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.synthesis import ageing, surroundings
from brainbundles.training.artefacts import random_displacement
from brainbundles.training.tissue_reference import TISSUES

from . import nuclei
from .examples import Example, Protocol
from .network import UDenseResNet
from .old_age import OldAge
from .transforms import DARKEST


class TissuePatches:
    """Draws batches of `((patch,), shares)`: each channel's share of each voxel in the patch's brain.

    A batch has one of `shapes`: mixed shapes teach the deep layers that a volume need not end where a patch does.
    The other arguments are the shares of patches that are centred on a label, whatever its size (`focus`), or on
    the `deep` grey nuclei; mirrored; warped; given tissue around the brain (`loose`) or the marks of age
    (`old`); or imaged anew. With labels of your own, or with no alignment, age only darkens white matter.
    """

    def __init__(
        self,
        examples: list[Example],
        protocol: Protocol,
        network: UDenseResNet,
        shapes: Sequence[Sequence[int]],
        focus: float,
        deep: float,
        mirrored: float,
        warped: float,
        loose: float,
        old: float,
        rescanned: float,
    ) -> None:
        self.examples, self.shapes, self.deep, self.rest = examples, shapes, deep, int(protocol.filled)
        self.focus, self.mirrored, self.warped, self.loose, self.rescanned = focus, mirrored, warped, loose, rescanned
        self.swap, self.spacing = protocol.table.mirror_channels, network.spacing.cpu().numpy() / 1000
        self.white = [channel for channel, label in enumerate(protocol.table, 1) if label.tissue == "WM"]
        self.old = old if self.white else 0
        can_age = protocol.table == TISSUES and protocol.filled and self.old
        self.ages = [OldAge(each, self.spacing) if can_age and each.to_mni is not None else None for each in examples]
        self.places = [
            [found * 2 for part in (each.outside < 0, *(each.shares > 127)) if len(found := _half(part).nonzero())]
            for each in examples
        ]

    def batch(self, rng: np.random.Generator, size: int) -> list[tuple[list[Tensor], Tensor]]:
        shape = self.shapes[int(rng.integers(len(self.shapes)))]
        return [self._draw(rng, shape) for _ in range(size)]

    def _draw(self, rng: np.random.Generator, shape: Sequence[int]) -> tuple[list[Tensor], Tensor]:
        number = int(rng.integers(len(self.examples)))
        example, kinds = self.examples[number], self.places[number]
        places = kinds[rng.integers(len(kinds)) if rng.random() < self.focus else 0]
        mirrored = rng.random() < self.mirrored
        inset = np.minimum(np.array(shape) // 2 - 2, np.array(example.outside.shape) // 2)  # air teaches nothing
        centre = places[rng.integers(len(places))].numpy()
        if rng.random() < self.deep and example.to_mni is not None:
            centre = nuclei.random_place(rng, example.to_mni)
        points = self._points(rng, shape, centre.clip(inset, example.outside.shape - inset), mirrored)
        old, age = rng.random() < self.old, self.ages[number]
        if old and age:
            points = age.widened(rng, points)
        image, labelled = _at(example.image, points), _at(example.shares, points) / 255
        outside = _at(example.outside[None] - 12, points)[0] + 12
        shares = torch.cat([torch.zeros(1, *shape), labelled])
        shares[self.rest] += (1 - labelled.sum(0)).clamp(min=0)
        brain = (image.abs() > DARKEST / 20).any(0)
        inside = mask = torch.where(brain, (0.5 - outside / 2).clamp(0.05, 1), 0)

        if old and age:
            image[0], shares = age.marked(rng, image[0], shares, points)
        elif old:
            image[0] = ageing.darken_white(rng, image[0], 1 - shares[self.white].sum(0))
        if rng.random() < self.loose and example.to_mni is not None:
            sinus = surroundings.sinus_zone(rng, transform_points(example.to_mni.numpy(), points)) * (
                rng.random() < 0.6
            )
            image = image + (1 - inside) * surroundings.surround(rng, outside, sinus, rng.uniform(0.12, 0.3))
            mask = surroundings.loose_mask(rng, outside + rng.uniform(0, 1.5), sinus).maximum(inside)
            image, brain = image * mask, mask > 0
        if rng.random() < self.rescanned:
            if example.to_mni is not None:
                image[0] = nuclei.brighten(rng, image[0], points, example.to_mni)
            image = torch.stack([surroundings.rescan(rng, each / mask.clamp(min=0.05)) for each in image]) * mask
            image = image.clamp(DARKEST, 2)
        return [image * brain], (shares[self.swap] if mirrored else shares) * brain

    def _points(self, rng: np.random.Generator, shape: Sequence[int], centre: np.ndarray, mirrored: bool) -> Tensor:
        """Where in the example each voxel of the patch looks."""
        offsets = voxel_positions(shape) - torch.tensor(shape) // 2
        linear = np.diag([-1.0 if mirrored else 1.0, 1, 1])
        if rng.random() < self.warped:
            turn = Rotation.from_rotvec(rng.normal(0, (8, 4, 4)), degrees=True).as_matrix()
            sizes = self.spacing * np.exp(rng.normal(0, 0.06) + rng.normal(0, 0.04, 3))
            linear = turn * sizes / self.spacing[:, None] @ linear
            offsets += random_displacement(rng, shape, 20, rng.uniform(0, 1.5))
        return transform_points(from_matvec(linear, centre), offsets)


def _half(volume: Tensor) -> Tensor:
    return volume[::2, ::2, ::2]


def _at(volumes: Tensor, points: Tensor) -> Tensor:
    """As `sample_at`, but only the part of `volumes` that is needed becomes float32."""
    lowest, highest = points.flatten(0, 2).aminmax(dim=0)
    first = lowest.floor().clamp(min=0)
    box = (slice(int(start), int(stop) + 2) for start, stop in zip(first, highest, strict=True))
    return sample_at(volumes[:, *box].float(), points - first)
