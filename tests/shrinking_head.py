"""A head whose brain shrinks within a skull that stays, from a whole-head label map with SynthSeg's ids."""

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import Grid, resample_mean

_FLUID, _DURA = 24, 599
# Brightness in T1 and in T2. Any other id below 500 is white matter, and any other above is soft tissue.
_TISSUES = {
    (0,): (0, 0),
    (3, 42, 17, 53, 18, 54, 8, 47): (0.68, 1.3),
    (4, 43, 5, 44, 14, 15, _FLUID): (0.2, 2.6),
    (_DURA, 502, 514): (0.45, 0.4),
    (511,): (1.2, 1.1),
    (515,): (0.06, 0.08),
    (516,): (0.6, 0.6),
}


def shrunk_head(ids, affine, scale, contrast="T1w", voxel=1.5):
    """A scan in which the brain is `scale` times as long, its affine, and the mm³ of brain and of cavity."""
    brain = (ids > 0) & (ids < 500) & (ids != _FLUID)
    ids = np.where((ids == _FLUID) & ndimage.binary_dilation(ids >= 500), _DURA, ids)
    cavity = (ids > 0) & (ids < 500)
    centre = np.array(ndimage.center_of_mass(brain))
    moved = ndimage.affine_transform(ids * brain, np.full(3, 1 / scale), centre * (1 - 1 / scale), order=0)
    ids = np.where(cavity, np.where(moved > 0, moved, _FLUID), ids)
    levels = np.where(np.arange(600) < 500, 1, 0.65).astype(np.float32)
    for members, both in _TISSUES.items():
        levels[list(members)] = both[contrast == "T2w"]
    grid = Grid.centred(np.ceil(np.array(ids.shape) / voxel), voxel, Grid(ids.shape, affine).corners.mean(0))
    image = resample_mean(ndimage.gaussian_filter(levels[ids], 0.4), affine, grid)
    noise = np.random.default_rng(0).normal(0, 0.025, (2, *grid.shape))
    image = np.hypot(image * np.linspace(0.9, 1.1, grid.shape[2]) + noise[0], noise[1]).astype(np.float32)
    return image, grid.affine, np.count_nonzero(cavity & (moved > 0)), np.count_nonzero(cavity)
