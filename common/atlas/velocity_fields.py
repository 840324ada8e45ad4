"""Diffeomorphisms of the MNI box, from stationary velocity fields.

A field is a tensor (X, Y, Z, 3) in mm, on any grid that spans the box. A point (…, 3) is a position in the box's 1 mm
voxels. Sampling is compiled for the CPU, where it is several times as fast as `grid_sample`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.grid import MNI_BOX
from ..kernels.fields import gradient_by_field, gradient_by_points, sample_points
from ..kernels.threads import on_threads, pieces
from .points import voxel_positions

PIECE = 65536


class _Sample(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, field: Tensor, points: Tensor) -> Tensor:
        context.save_for_backward(field, points)
        values, at, unroll = field.detach().numpy(), points.detach().numpy(), (0,) * field.shape[-1]
        out = np.empty((len(at), len(unroll)), np.float32)
        on_threads(lambda part: sample_points(values, at[part], unroll, out[part]), pieces(len(at), PIECE))
        return torch.from_numpy(out)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        values, at, up = (each.detach().contiguous().numpy() for each in (*context.saved_tensors, gradient))
        unroll, jobs, found = (0,) * up.shape[1], list[tuple[Any, ...]](), list[Tensor | None]([None, None])
        if context.needs_input_grad[0]:  # points share voxels, so one thread adds them all
            found[0] = by_field = torch.zeros(values.shape)
            jobs.append((gradient_by_field, at, unroll, up, by_field.numpy()))
        if context.needs_input_grad[1]:
            found[1] = by_points = torch.empty(at.shape)
            for part in pieces(len(at), PIECE):
                jobs.append((gradient_by_points, values, at[part], unroll, up[part], by_points.numpy()[part]))
        on_threads(lambda job: job[0](*job[1:]), jobs)
        return tuple(found)


def sample_voxels(volume: Tensor, positions: Tensor) -> Tensor:
    """`volume` (X, Y, Z, C) at `positions` (…, 3) in its own voxels; beyond its faces it keeps their values."""
    flat = _Sample.apply(volume.contiguous(), positions.reshape(-1, 3).contiguous())
    return flat.reshape(*positions.shape[:-1], volume.shape[-1])


def voxel_sides(shape: Sequence[int]) -> Tensor:
    """The voxel size in mm of a grid that spans the box."""
    return torch.tensor(MNI_BOX.shape) / torch.tensor(shape[:3])


def box_points(shape: Sequence[int]) -> Tensor:
    """The points (X, Y, Z, 3) at the voxels of a grid that spans the box."""
    return (voxel_positions(shape) + 0.5) * voxel_sides(shape) - 0.5


def in_voxels(points: Tensor, shape: Sequence[int]) -> Tensor:
    """`points` in the voxels of a grid that spans the box."""
    return points if tuple(shape[:3]) == MNI_BOX.shape else (points + 0.5) / voxel_sides(shape) - 0.5


def sample(volume: Tensor, points: Tensor) -> Tensor:
    """`volume` (X, Y, Z, C), which spans the box, at `points`."""
    return sample_voxels(volume, in_voxels(points, volume.shape))


def resize(field: Tensor, shape: Sequence[int]) -> Tensor:
    return field if field.shape[:3] == tuple(shape) else sample(field, box_points(shape))


def exponentiate(velocity: Tensor, squarings: int = 5) -> Tensor:
    """The displacement u of φ = Id + u = exp(`velocity`), by scaling and squaring. That of -`velocity` undoes it."""
    start, sides = voxel_positions(velocity.shape[:3]), voxel_sides(velocity.shape)
    shift = velocity / (sides * 2**squarings)
    for _ in range(squarings):
        shift = shift + sample_voxels(shift, start + shift)
    return shift * sides


def roughness(displacement: Tensor) -> Tensor:
    """‖∇u‖², as VoxelMorph scales it: the mean over the box and over the nine derivatives."""
    sides = voxel_sides(displacement.shape).tolist()
    pairs = [
        (displacement.narrow(axis, 1, side - 1), displacement.narrow(axis, 0, side - 1))
        for axis, side in enumerate(displacement.shape[:3])
    ]
    return torch.stack([functional.mse_loss(*pair) / side**2 for pair, side in zip(pairs, sides, strict=True)]).mean()


def jacobian_determinants(displacement: Tensor, points: Tensor) -> Tensor:
    """The determinant of Id + ∇u at `points` (N, 3), across the 1 mm voxel around each. At or below 0, φ folds."""
    a, b, c = (
        2 * half + sample(displacement, points + half) - sample(displacement, points - half)
        for half in torch.eye(3) / 2
    )
    return (torch.linalg.cross(a, b) * c).sum(-1)
