"""Thirion's demons, with symmetric forces and composed updates, from ICBM152 to a scan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.points import sample_at, voxel_positions
from brainbundles.atlas.registration import icbm152


def _smooth(field: Tensor, sigma: float) -> Tensor:
    return torch.from_numpy(ndimage.gaussian_filter(field.numpy(), (0, sigma, sigma, sigma)))


@dataclass(frozen=True)
class Demons:
    """Stands in for `Elastix`, and needs no ITK. `steps` go from coarse to 2 mm, and halve the voxel each time."""

    steps: Sequence[int]

    def __call__(self, brain: np.ndarray) -> Tensor:
        levels = [np.percentile(volume[volume > 0.05], np.arange(5, 100, 10)) for volume in (brain, icbm152())]
        pair = np.stack([np.interp(brain, [0, *levels[0]], [0, *levels[1]]), icbm152()]).astype(np.float32)
        field = torch.zeros(3, 1, 1, 1)
        for level, count in enumerate(self.steps, 1):
            source, target = functional.avg_pool3d(torch.from_numpy(pair), 2 ** (len(self.steps) - level))
            field = 2 * functional.interpolate(field[None], target.shape, mode="trilinear")[0]
            positions = voxel_positions(target.shape)
            for _ in range(count):
                warped = sample_at(source[None], positions + field.movedim(0, -1))[0]
                gradient, difference = torch.stack(torch.gradient((warped + target) / 2)), target - warped
                update = _smooth(gradient * difference / (gradient.square().sum(0) + difference.square() + 1e-3), 1.0)
                field = _smooth(update + sample_at(field, positions + update.movedim(0, -1), padding="border"), 0.7)
        return 2 * field.movedim(0, -1).contiguous()
