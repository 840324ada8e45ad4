"""A FLAIR of the template's brain, with a lesion in each region."""

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import Grid

from .phantom import brain_on

GRID = Grid.centred((80, 96, 80), 2.0, (0.0, -17.0, 9.0))
# By region: the centre in MNI space, and the radius in mm.
LESIONS = {1: ((21, 22, 14), 7), 2: ((-36, -12, 46), 5), 3: ((-28, 14, 26), 4), 4: ((4, -26, -32), 5)}


def ball(grid, region):
    centre, radius = LESIONS[region]
    return np.linalg.norm(grid.points() - centre, axis=-1) <= radius


def flair(grid=GRID, regions=tuple(LESIONS)):
    t1 = brain_on(grid)
    inside = ndimage.binary_fill_holes(ndimage.binary_closing(t1 > 40, iterations=2))
    image = np.interp(t1, [50, 85, 115, 135, 195], [25, 60, 122, 120, 100])
    for region in regions:
        image[ball(grid, region) & (t1 > 100)] = 190
    noise = np.random.default_rng(0).normal(0, 2, grid.shape)
    return (np.abs(image + noise) * inside).astype(np.float32)
