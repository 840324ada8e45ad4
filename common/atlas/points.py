"""Voxel positions as tensors (..., 3): making them, mapping them, and sampling volumes at them."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


def voxel_positions(shape: Sequence[int]) -> Tensor:
    """The indices (X, Y, Z, 3) of a grid, as floats."""
    return torch.stack(torch.meshgrid(*(torch.arange(float(side)) for side in shape), indexing="ij"), -1)


def transform_points(matrix: np.ndarray, points: Tensor) -> Tensor:
    affine = torch.as_tensor(matrix, dtype=torch.float32)
    group = 1 if points.numel() % 24 else 8  # rows of three are too short for vector instructions
    linear = torch.block_diag(*[affine[:3, :3].T] * group)
    return torch.addmm(affine[:3, 3].repeat(group), points.reshape(-1, 3 * group), linear).view(points.shape)


def sample_at(volumes: Tensor, points: Tensor, mode: str = "bilinear", padding: str = "zeros") -> Tensor:
    """`volumes` (C, X, Y, Z) at the voxel positions `points` (A, B, D, 3): the result is (C, A, B, D)."""
    grid = ((2 * points + 1) / torch.tensor(volumes.shape[1:]) - 1).flip(-1)
    return functional.grid_sample(volumes[None], grid[None], mode, padding, align_corners=False)[0]
