"""The phantom head under a smooth warp, which no affine undoes."""

from functools import cache

import numpy as np
import torch

from brainbundles.atlas.points import sample_at, voxel_positions
from brainbundles.core.grid import Grid
from brainbundles.training.artefacts import random_displacement

from .phantom import HEAD_GRID, head_on, labels_on

GRID = Grid.centred((94, 112, 98), 2.0, HEAD_GRID.corners.mean(0))


@cache
def warped_head():
    """The head on GRID, and its labels."""
    points = voxel_positions(GRID.shape) + random_displacement(np.random.default_rng(0), GRID.shape, 18, 1.2)
    pairs = ((head_on(GRID), "bilinear"), (labels_on(GRID), "nearest"))
    return tuple(sample_at(torch.from_numpy(volume).float()[None], points, mode)[0].numpy() for volume, mode in pairs)
