"""A small brain of three tissues, with exact labels, for the methods that stay on the scan's grid."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from scipy import ndimage

from .phantom import HEAD_GRID, brain_on, dice, head_on

GRID = HEAD_GRID.coarser(2)


@cache
def tissues():
    return np.digitize(brain_on(GRID), [30, 90, 163]).astype(np.uint8)


def brain(seed=0, levels=(300, 650, 1000), noise=30):
    image = np.array([0, *levels])[tissues()] + np.random.default_rng(seed).normal(0, noise, GRID.shape)
    return (np.abs(image) * (tissues() > 0)).astype(np.float32)


def raw_head():
    return np.where(tissues() > 0, brain(), head_on(GRID) * ~ndimage.binary_dilation(tissues() > 0)).astype(np.float32)


def grey_and_white_dice(labels, ids=(2, 3)):
    return min(dice(labels == index, tissues() == tissue) for index, tissue in zip(ids, (2, 3), strict=True))


@contextmanager
def threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
