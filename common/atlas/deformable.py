"""Deformable registration in the MNI box: gradient descent on a stationary velocity field, from coarse to fine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from ..core.grid import MNI_BOX
from ..errors import UsageError
from .velocity_fields import exponentiate, resize, roughness, sample


@dataclass(frozen=True)
class Level:
    """The velocity has voxels of `spacing` mm and the atlas of `detail` mm. A step sees one voxel in `stride`³."""

    spacing: float
    detail: int
    stride: int
    rate: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(round(side / self.spacing) for side in MNI_BOX.shape)


LEVELS = (Level(8, 4, 4, 1.0), Level(4, 2, 3, 0.8), Level(8 / 3, 1, 2, 0.5))
_BLUR = 1.0  # in voxels of a level
_SQUARINGS = 3  # while fitting; five take longer, for about the same Dice
# From a level, voxels (N) of the flattened box and the points (N, 3) at which they meet the atlas, to their total cost.
Mismatch = Callable[[Level, Tensor, Tensor], Tensor]


class Lattice:
    """Every `stride`-th voxel of the box, in and near `brain` (X, Y, Z)."""

    def __init__(self, brain: Tensor, stride: int) -> None:
        near = ndimage.maximum_filter(brain[::stride, ::stride, ::stride].numpy(), 2 * round(5 / stride) + 1)
        near = near[tuple(slice(side // stride) for side in MNI_BOX.shape)]
        self.stride, corners = stride, np.argwhere(near) * stride
        self.corners = torch.from_numpy(corners).float()
        self.voxels = torch.from_numpy(np.ravel_multi_index(tuple(corners.T), MNI_BOX.shape))

    def draw(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """The voxels (N) of the flattened box and their points (N, 3), at a random offset."""
        offset = rng.integers(self.stride, size=3)
        voxels = self.voxels + int(np.ravel_multi_index(tuple(offset), MNI_BOX.shape))
        return voxels, self.corners + torch.from_numpy(offset).float()


def blur(field: Tensor, sigma: float) -> Tensor:
    """`field` (X, Y, Z, C) under a Gaussian of `sigma` voxels."""
    for side in field.shape[:3]:
        weights = ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), sigma, axis=0)
        field = torch.tensordot(field.float(), torch.from_numpy(weights), dims=([0], [1]))  # autocast gives bfloat16
    return field.float().movedim(0, -1).contiguous()


def check_steps(name: str, steps: Sequence[int]) -> tuple[int, ...]:
    """`steps` as a count for each of `LEVELS`."""
    counts = tuple(steps) if isinstance(steps, list | tuple) else ()
    if len(counts) != len(LEVELS) or not all(isinstance(count, int) and count >= 0 for count in counts):
        raise UsageError(f"{name} takes {len(LEVELS)} counts of steps, from coarse to fine, not {steps}")
    return counts


def check_smoothness(smoothness: float) -> float:
    if not smoothness > 0:
        raise UsageError(f"smoothness must be above 0, not {smoothness}")
    return smoothness


@torch.enable_grad()
def fit_velocity(
    mismatch: Mismatch, brain: Tensor, steps: Sequence[int], smoothness: float, start: Tensor | None = None
) -> Tensor:
    """The velocity v that lowers the mismatch a voxel of `brain`, plus `smoothness` × ‖∇u‖², in `steps` a level.

    A voxel at x meets the atlas at x + u(x), where Id + u = exp(v). Adam moves a field whose blur is added to `start`.
    """
    rng, size = np.random.default_rng(0), max(int(brain.sum()), 1)
    velocity = torch.zeros(*LEVELS[0].shape, 3) if start is None else start
    for level, count in zip(LEVELS, steps, strict=True):
        if not count:
            continue
        # A start that is finer than this level keeps its detail.
        fine = velocity if velocity.shape[0] > level.shape[0] else resize(velocity, level.shape)
        base, lattice, change = resize(fine, level.shape), Lattice(brain, level.stride), torch.zeros(*level.shape, 3)
        optimizer = torch.optim.Adam([change], level.rate, betas=(0.8, 0.95), eps=0.02 / change.numel(), fused=True)
        for step in range(count):
            current = (base + blur(change, _BLUR)).requires_grad_()
            displacement, (voxels, points) = exponentiate(current, _SQUARINGS), lattice.draw(rng)
            cost = mismatch(level, voxels, points + sample(displacement, points)) * level.stride**3 / size
            (gradient,) = torch.autograd.grad(cost + smoothness * roughness(displacement), current)
            change.grad = blur(gradient, _BLUR)
            optimizer.param_groups[0]["lr"] = level.rate * min(1, 2 * (count - step) / count)
            optimizer.step()
        velocity = fine + resize(blur(change, _BLUR), fine.shape[:3])
    return velocity


def match_contrast(image: Tensor, template: Tensor) -> Tensor:
    """`image` to the power that makes its grey matter as bright as the template's. Else a brighter cortex gets thin."""
    pair = torch.stack([image[::4, ::4, ::4], template[::4, ::4, ::4]])
    tissue = pair[:, (pair[0] > 0) & (pair[1] > 0.45)]
    if not tissue.numel():
        return image
    own, wanted = tissue.quantile(0.4, dim=1).clamp(0.1, 0.95).log()
    return image.clamp(min=0) ** (wanted / own).clamp(0.5, 2)


def register_to_template(image: Tensor, template: Tensor, steps: Sequence[int], smoothness: float) -> Tensor:
    """The velocity under which `template` looks like `image`. Both fill the box, with white matter near 1."""
    image, images, templates = match_contrast(image, template), {}, {}
    for detail in {level.detail for level, count in zip(LEVELS, steps, strict=True) if count}:
        small, templates[detail] = (
            functional.avg_pool3d(each[None], detail)[0, ..., None] for each in (image, template)
        )
        images[detail] = resize(small, MNI_BOX.shape).flatten()

    def mismatch(level: Level, voxels: Tensor, points: Tensor) -> Tensor:
        error = sample(templates[level.detail], points)[:, 0] - images[level.detail][voxels]
        return torch.log1p((error / 0.15).square()).sum()  # Cauchy's: vessels and dura have no counterpart

    return fit_velocity(mismatch, image > 0, steps, smoothness)
