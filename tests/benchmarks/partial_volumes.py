"""T1 phantoms with true partial volumes, from whole-head label maps. They are not BrainWeb."""

from itertools import product

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage

from brainbundles.core.grid import Grid, resample
from brainbundles.core.scan import Scan
from brainbundles.io.read import read_labels
from brainbundles.training.artefacts import add_noise

CSF = (4, 43, 5, 44, 14, 15, 24, 30, 62, 72, 136, 137, 163, 164)
GREY = (3, 42, 17, 53, 18, 54, 8, 47, 10, 49, 11, 50, 12, 51, 26, 58)
INTENSITIES = np.array([0.3, 0.7, 1.0], np.float32)


def true_fractions(path):
    """Each tissue's share (3, X, Y, Z) of the voxels inside the skull, and their affine.

    Interpolating each tissue's map and taking the highest draws borders between the voxels' centres. These are sampled
    at 27 points a voxel, on a grid that lies half a voxel off the labels', so that borders cut through its voxels.
    """
    labels = read_labels(path)
    inside = (labels.data > 0) & (labels.data < 500)
    (brain,) = ndimage.find_objects((inside & ~np.isin(labels.data, CSF)).view(np.uint8))
    box = tuple(slice(max(part.start - 4, 0), part.stop + 4) for part in brain)  # without the spinal canal
    ids, inside = np.pad(labels.data[box], 6), np.pad(inside[box], 6)
    grey, csf = np.isin(ids, GREY), np.isin(ids, CSF) | ~inside
    maps = [ndimage.gaussian_filter(each.astype(np.float32), 0.5) for each in (csf, grey)]
    counts = np.zeros((3, *ids.shape), np.uint8)
    for offset in product((1 / 6, 1 / 2, 5 / 6), repeat=3):
        fluid, cortex = (resample(each, np.eye(4), Grid(ids.shape, from_matvec(np.eye(3), offset))) for each in maps)
        is_csf = fluid > np.maximum(cortex, 1 - fluid - cortex)
        counts[0] += is_csf
        counts[1] += ~is_csf & (cortex >= 1 - fluid - cortex)
    counts[2] = 27 - counts[0] - counts[1]
    half = Grid(ids.shape, from_matvec(np.eye(3), [0.5] * 3))
    mask = ndimage.binary_fill_holes(resample(inside, np.eye(4), half) > 0.5)
    affine = labels.affine @ from_matvec(np.eye(3), [part.start - 5.5 for part in box])
    return counts * mask / np.float32(27), affine


def phantom(path, fractions, affine, noise):
    """A stripped scan with no bias field, and Rician `noise` as a share of white matter's intensity."""
    clean = torch.from_numpy(np.tensordot(INTENSITIES, fractions, 1))
    return Scan(path, (add_noise(np.random.default_rng(0), clean, noise) * (clean > 0)).numpy(), affine)
