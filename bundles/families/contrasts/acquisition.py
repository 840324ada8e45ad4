"""From tissue to the image that the network gets: blur, motion, slices, bias, noise, and the field of view."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.training.artefacts import add_noise, smooth_noise

from .intensities import BRIGHTEST, INVERTED, invert


def blur(image: Tensor) -> Tensor:
    """A Gaussian of 0.7 voxels, near enough, along the last three axes."""
    for axis in (-1, -2, -3):
        image = torch.add(image.roll(1, axis).add_(image.roll(-1, axis)), image, alpha=2).mul_(0.25)
    return image


def along(image: Tensor, axis: int, matrix: Tensor) -> Tensor:
    return (image.movedim(axis, -1) @ matrix).movedim(-1, axis)


def slice_matrices(rng: np.random.Generator, side: int, spacing: float) -> tuple[Tensor, Tensor]:
    """Matrices that take `side` voxels to slices `spacing` apart, perhaps with gaps, and interpolate them back."""
    centres = torch.arange(-1, side / spacing + 1) * spacing + rng.uniform(0, spacing)
    distance = (torch.arange(side)[:, None] - centres.clamp(0, side - 1)).abs()
    acquire = (spacing * rng.uniform(0.8, 1.2) / 2 + 0.5 - distance).clamp(0, 1)
    return functional.normalize(acquire, 1, 0), functional.normalize((1 - distance / spacing).clamp(min=0), 1, 1).T


def field_of_view(rng: np.random.Generator, places: Tensor) -> Tensor:
    """1 within a stack of slices that misses the crown or the foot of the cerebellum, at MNI `places` (X, Y, Z, 3)."""
    level = places @ torch.tensor([rng.normal(0, 0.03), rng.normal(0, 0.15), 1.0]).float()
    return ((rng.uniform(50, 78) - level).clamp(0, 1) * (level + rng.uniform(40, 75)).clamp(0, 1)).float()


def with_motion(rng: np.random.Generator, image: Tensor, shift: float) -> Tensor:
    """`image` with ringing and ghosts: the head lay about `shift` voxels elsewhere for some bands of its k-space."""
    spectrum, axis = torch.fft.rfftn(image), int(rng.integers(2))
    frequencies = [*map(torch.fft.fftfreq, image.shape[:2]), torch.fft.rfftfreq(image.shape[2])]
    edges = torch.from_numpy(np.sort(rng.choice([-1, 1], 4) * rng.uniform(0.06, 0.4, 4))).float()
    bands = torch.bucketize(frequencies[axis], edges)
    moves = torch.from_numpy(rng.normal(0, shift, (5, 3))).float()
    moves = (moves - moves[bands[0]])[bands].view([-1 if each == axis else 1 for each in range(3)] + [3])
    turns = (torch.stack(torch.meshgrid(frequencies, indexing="ij"), -1) * moves).sum(-1)
    return torch.fft.irfftn(spectrum * torch.exp(-2j * torch.pi * turns), image.shape).abs()


def _poor_scan(rng: np.random.Generator, image: Tensor, contrast: str) -> tuple[Tensor, dict[int, float]]:
    """`image`, perhaps with motion; and the spacing in mm along some axes: of very thick slices, or of large voxels."""
    kind = rng.choice(["motion", "voxels", "slices"], p=(0.3, 0.6, 0.1) if contrast == "T1w" else (0.15, 0.1, 0.75))
    if kind == "motion":
        return with_motion(rng, image, rng.uniform(0.4, 1.5)), {}
    if kind == "voxels":
        return image, dict.fromkeys(range(3), rng.uniform(1.5, 2.3))
    return image, {int(rng.choice(3, p=(0.06, 0.09, 0.85))): rng.uniform(5.6, 8.4)}


def acquire(
    rng: np.random.Generator,
    image: Tensor,
    mask: Tensor,
    contrast: str,
    ordinary: bool,
    voxel_size: int,
    poor: bool = False,
) -> tuple[Tensor, Tensor]:
    """The tissues `image` as scanned, and as preprocessed for `contrast`; and `mask` on the same slices."""
    shape = image.shape
    if rng.random() < (0.25 if ordinary else 0.6):
        image = image.lerp(blur(image), rng.uniform(-1.0, 0.8 if ordinary else 1.0)).clamp(min=0)
    bias = smooth_noise(rng, shape, rng.uniform(25, 60) / voxel_size) * rng.exponential(0.025 if ordinary else 0.04)
    image = image * bias.add_(rng.normal(0, 0.025 if contrast == "T1w" else 0.04)).exp_()
    noise = rng.uniform(0, 0.04 if ordinary else 0.06) * (rng.random() < (0.4 if ordinary else 0.8))

    thick = rng.random() < (0.04 if ordinary else 0.55)
    spacing = rng.uniform(1.5, 4.2 if rng.random() < 0.6 else 5.6)
    axis, back = int(rng.choice(3, p=(0.13, 0.17, 0.7))), {}
    image, spacings = _poor_scan(rng, image, contrast) if poor else (image, {axis: spacing} if thick else {})
    for axis, spacing in spacings.items():
        if spacing > voxel_size:
            there, back[axis] = slice_matrices(rng, shape[axis], spacing / voxel_size)
            stripes = 1 + rng.exponential(0.012) * (len(spacings) == 1) * (-1) ** torch.arange(there.shape[1])
            image, mask = along(image, axis, there * stripes), (along(mask, axis, there) * 3 - 1).clamp(0, 1)
    image = add_noise(rng, image, noise) if noise else image
    image = (invert(image) if contrast in INVERTED else image) * mask
    for axis, matrix in back.items():
        image, mask = along(image, axis, matrix), along(mask, axis, matrix)
    if not ordinary and rng.random() < 0.3:  # someone resampled it
        image = image.lerp(blur(image), rng.uniform(0.4, 1)) * (mask > 0)
    return image.clamp(max=BRIGHTEST).contiguous(), mask
