"""Scans with known labels, made from the shipped atlas."""

from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from brainbundles.assets import ASSETS
from brainbundles.core.grid import MNI_BOX, Grid, resample, resample_mean

HEAD_GRID = Grid.centred((126, 150, 130), 1.5, (0.4, -16.7, 2.2))


@cache
def template():
    return np.asarray(nib.load(ASSETS / "template.nii.gz").dataobj, np.float32)


@cache
def _atlas_labels():
    atlas = np.load(ASSETS / "priors.npz")
    return atlas["ids"][atlas["priors"].argmax(0)], atlas["affine"]


def labels_on(grid):
    """The atlas's likeliest label at each voxel."""
    labels, affine = _atlas_labels()
    return ndimage.affine_transform(labels, np.linalg.inv(affine) @ grid.affine, output_shape=grid.shape, order=0)


def brain_on(grid):
    return resample_mean(template(), MNI_BOX.affine, grid)


@cache
def head():
    """On HEAD_GRID: the template, darker on its left, in CSF, skull and scalp, on a neck. Integers, 0 in air."""
    brain = brain_on(HEAD_GRID)
    inside = ndimage.binary_fill_holes(ndimage.binary_closing(brain > 40, iterations=3))
    distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(~inside, 1.5), 1)
    around = np.interp(distance, [0, 2, 3, 4.5, 7, 9, 12, 14, 15.5], [35, 35, 80, 15, 15, 270, 270, 130, 0])
    x, y, z = np.moveaxis(HEAD_GRID.points(), -1, 0)
    around[(np.hypot(x, y + 25) < 58) & (z < -30) & (distance > 8)] = 120
    image = np.where(inside, np.maximum(brain, 30), around) * (1 + x / 900)
    noise = np.random.default_rng(0).normal(0, 3, image.shape)
    return np.where(image > 0, np.abs(image + noise) * 4, 0).round().astype(np.int16)


def head_on(grid):
    return resample(head(), HEAD_GRID.affine, grid)


def save(path, data, affine):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(data, affine, dtype=data.dtype), path)
    return path


def agreement(labels, reference):
    """The share of the voxels labelled in either map that have the same label in both."""
    return np.mean((labels == reference)[(labels > 0) | (reference > 0)])


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))
