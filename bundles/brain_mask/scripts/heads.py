"""Simulated heads of any contrast, pose and field of view."""

from pathlib import Path

import numpy as np
import torch
from rich.progress import track
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.errors import UsageError
from brainbundles.networks.unet import BrainFinder
from brainbundles.training import artefacts

from .anatomy import TISSUES, Head, read_head

# Lowest and highest brightness of each tissue, in the order of TISSUES, with T1 white matter at 1.
T1 = [(1, 1), (0.5, 0.8), (0.55, 0.85), (0.7, 0.9), (0.08, 0.35), (0.1, 0.7), (0.2, 1.8), (0.2, 0.9)]
T1 += [(0.1, 0.35), (0.35, 0.9), (0.5, 2.2), (0.3, 0.9), (0.4, 1.5), (0.7, 1.0), (0.02, 0.3), (0.15, 1.6)]
# T2, proton density and FLAIR differ mostly in their CSF.
T2 = [(0.55, 0.9), (1, 1), (0.9, 1.1), (0.8, 1.0), (0.1, 2.2), (0.2, 1.5), (0.05, 0.5), (0.05, 1.0)]
T2 += [(0.2, 2.2), (0.2, 0.8), (0.3, 1.8), (0.5, 1.6), (0.3, 1.3), (0.6, 0.9), (0.02, 0.3), (0.2, 1.4)]
ANY = [(0.0, 1.0)] * len(TISSUES)


def read_heads(data_dir: str | None, count: int, start: int = 0) -> list[Head]:
    """`count` label maps of a folder, in the order of their names, from number `start`."""
    paths = sorted(Path(data_dir).glob("*.nii*"))[start : start + count] if data_dir else []
    if not paths:
        raise UsageError(f"data_dir must name a folder of whole-head label maps in NIfTI, not {data_dir}")
    return [read_head(path) for path in track(paths, "reading heads")]


class SimulatedHeads:
    """Draws a head (1, X, Y, Z) on the brain finder's grid, and its depth below the brain's surface in mm."""

    def __init__(self, heads: list[Head], shape: list[int]) -> None:
        self.heads, self.shape = heads, shape

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], Tensor]:
        head = self.heads[rng.integers(len(self.heads))]
        points = self._pose(rng, head)
        image, depth = sample_at(torch.stack([self._paint(rng, head), head.depth + 8]), points)
        depth = depth - 8
        image = image * torch.exp(artefacts.smooth_noise(rng, self.shape, 30) * rng.uniform(0, 0.35))
        if rng.random() < 0.25:
            image = artefacts.thick_slices(image, int(rng.integers(3)), rng.uniform(1, 2.5))
        image = artefacts.add_noise(rng, image / image.max().clamp(min=1e-6), rng.uniform(0, 0.15) ** 2)
        if rng.random() < 0.08:  # stripped already
            image = image * ((depth + rng.uniform(0, 3)) / 3 + 0.5).clamp(0, 1)
        elif rng.random() < 0.25:  # defaced: all but the brain is erased on one side of a plane
            ahead = (points - points.mean((0, 1, 2))) @ torch.from_numpy(rng.normal(size=3)).float()
            image = image * ((ahead < ahead.max() * rng.uniform(0, 0.5)) | (depth > -rng.uniform(2, 7.9)))
        seen = self._field_of_view(rng)
        image = BrainFinder.scale(image.pow(np.exp(rng.normal(0, 0.15))) * seen) * rng.uniform(0.8, 1.25)
        return [image[None]], torch.where(seen, depth, torch.nan)[None]

    def _pose(self, rng: np.random.Generator, head: Head) -> Tensor:
        """Where each voxel of the sample lies in the head's grid."""
        tilt = Rotation.from_euler("xyz", rng.normal(0, (16, 8, 8)), degrees=True)
        rotation = Rotation.from_quat(rng.normal(size=4)) if rng.random() < 0.15 else tilt
        zoom = np.exp(rng.normal(-0.02, 0.07) + rng.normal(0, 0.05, 3)) * (rng.choice((-1, 1)), 1, 1)
        to_world = np.eye(4)
        to_world[:3, :3] = rotation.as_matrix() * zoom * BrainFinder.spacing
        shift = rng.normal((0, 0, -10), 22) if rng.random() < 0.88 else rng.normal((0, 15, -60), 30)
        to_world[:3, 3] = head.centre + shift - to_world[:3, :3] @ (np.array(self.shape) - 1) / 2
        points = voxel_positions(self.shape)
        points += artefacts.random_displacement(rng, self.shape, 12, rng.uniform(0, 1.2))
        return transform_points(np.linalg.inv(head.grid.affine) @ to_world, points)

    def _paint(self, rng: np.random.Generator, head: Head) -> Tensor:
        low, high = np.transpose((T1, T2, ANY)[rng.choice(3, p=(0.65, 0.2, 0.15))])
        image = torch.zeros(head.grid.shape)
        for fraction, brightness in zip(head.fractions, rng.uniform(low, high, len(TISSUES)), strict=True):
            image.add_(fraction, alpha=brightness / 255)
        if rng.random() < 0.35:  # fat suppression leaves the brain as the brightest thing in the head
            image *= 1 - rng.uniform(0.3, 0.75) * (-head.depth / 2).clamp(0, 1)
        # One label stands for many tissues outside the brain, so the texture is strong there.
        roughness = torch.where(head.depth < -1, rng.uniform(0.05, 0.4), rng.uniform(0, 0.08))
        return image * torch.exp(artefacts.smooth_noise(rng, image.shape, rng.uniform(2, 6)) * roughness)

    def _field_of_view(self, rng: np.random.Generator) -> Tensor:
        seen = torch.ones(self.shape, dtype=torch.bool)
        for axis, side in enumerate(self.shape):
            cut = int(rng.integers(1, side // 3))
            if rng.random() < 0.12:
                seen.narrow(axis, 0, cut).fill_(False)
            if rng.random() < 0.06:
                seen.narrow(axis, side - cut, cut).fill_(False)
        return seen


def surface_loss(predicted: Tensor, depth: Tensor, softness: float = 1.5) -> Tensor:
    """Cross-entropy between two depths, each read as a logit in units of `softness` mm. NaN marks unseen voxels."""
    seen = depth.isfinite()
    target = torch.where(depth > -7.5, torch.sigmoid(depth.nan_to_num() / softness), 0)
    loss = functional.binary_cross_entropy_with_logits(predicted / softness, target, reduction="none")
    entropy = torch.special.entr(target) + torch.special.entr(1 - target)
    return (loss - entropy)[seen].mean()
