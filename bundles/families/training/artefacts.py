"""Random fields, warps and scanner artefacts, from which training samples are made. Volumes are (X, Y, Z)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


def smooth_noise(rng: np.random.Generator, shape: Sequence[int], wavelength: float) -> Tensor:
    """A field of about unit variance: independent normal values `wavelength` voxels apart, interpolated."""
    field = torch.from_numpy(rng.standard_normal([int(side / wavelength) + 2 for side in shape], np.float32))
    for side in shape:
        count = field.shape[0]
        positions = torch.arange(side)[:, None] / wavelength + rng.uniform(0, count - 1 - (side - 1) / wavelength)
        weights = torch.exp(-1.5 * (positions - torch.arange(count)) ** 2)
        weights = torch.where(weights > 1e-4, weights, 0)  # denormal numbers are slow
        field = torch.tensordot(field, weights / weights.norm(dim=1, keepdim=True), dims=([0], [1]))
    return field


def random_displacement(rng: np.random.Generator, shape: Sequence[int], wavelength: float, size: float) -> Tensor:
    """A smooth displacement (X, Y, Z, 3) whose components have the standard deviation `size`."""
    return torch.stack([smooth_noise(rng, shape, wavelength) for _ in range(3)], -1) * size


def thick_slices(image: Tensor, axis: int, thickness: float) -> Tensor:
    """`image` as if acquired in slices `thickness` voxels thick along `axis`, and interpolated back."""
    side = image.shape[axis]
    distance = (torch.arange(side)[:, None] - torch.arange(0, side + thickness, thickness)).abs()
    acquire = (thickness / 2 + 0.5 - distance).clamp(0, 1)
    interpolate = (1 - distance / thickness).clamp(min=0) * (acquire.sum(0) > 0)
    matrix = functional.normalize(interpolate, 1, 1) @ functional.normalize(acquire, 1, 0).T
    return (image.movedim(axis, -1) @ matrix.T).movedim(-1, axis)


def add_noise(rng: np.random.Generator, image: Tensor, level: float) -> Tensor:
    """The magnitude of `image` plus complex noise of standard deviation `level` (Rician noise)."""
    real, imaginary = torch.from_numpy(rng.standard_normal((2, *image.shape), np.float32)) * level
    return torch.hypot(image + real, imaginary)
