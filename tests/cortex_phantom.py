"""A folded cortex of exactly known thickness, as a T1 scan shows it."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainbundles.core.label_table import LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation

CORTEX, WHITE, FLUID = 183, 45, 52  # left precentral gyrus, white matter and lateral ventricle
_TILT = Rotation.from_euler("xyz", (25, 15, 10), degrees=True).as_matrix()
# From the axis outwards: the half width of each gyrus's white matter, and the width of the sulcus after it, in mm.
_FOLDS = ((2.5, 0.0), (1.0, 1.0), (1.5, 0.0), (1.0, 0.4), (2.0, 2.5))
_CROWN, _FUNDUS = 5.0, -4.0


def _height(radius, z, thickness):
    """The signed distance from the white surface, which is made of arcs and lines and turned about the z axis."""
    height, centre = np.zeros_like(radius), 0.0
    for (blade, gap), (following, _) in zip(_FOLDS, (*_FOLDS[1:], (99, 0)), strict=True):
        bend = thickness + gap / 2
        middle, next_centre = centre + blade + bend, centre + blade + 2 * bend + following
        lower = bend - np.hypot(radius - middle, np.minimum(z - _FUNDUS, 0))
        inner = np.hypot(radius - centre, np.maximum(z - _CROWN, 0)) - blade
        outer = np.hypot(radius - next_centre, np.maximum(z - _CROWN, 0)) - following
        height = np.where(radius >= centre, np.where(z < _FUNDUS, lower, np.minimum(inner, outer)), height)
        centre = next_centre
    return height


def folded_cortex(thickness, thinned=0.0, voxel=1.0, noise=0.03, grey=0.65, generous=0.6, seed=0, side=72):
    """A scan with white matter at 1, rough labels for it, and their affine. Two of its five sulci are closed.

    The cortex is folded for `thickness` and then `thinned` from outside. Each voxel is the mean of 27 samples, blurred
    by 0.4 voxels, under a bias field of ±10% and Rician `noise`. The labels' cortex is too `generous`, by so many mm
    outwards and half that inwards.
    """
    count = round(side / voxel)
    centres = (np.moveaxis(np.indices((count,) * 3, np.float32), 0, -1) - (count - 1) / 2) * voxel @ _TILT.astype("f4")
    image = np.zeros((count,) * 3, np.float32)
    for offset in product((-1 / 3, 0, 1 / 3), repeat=3):
        x, y, z = np.moveaxis(centres + (voxel * np.array(offset) @ _TILT).astype("f4"), -1, 0)
        height = _height(np.hypot(x, y), z, thickness)
        image += np.where(height < 0, 1, np.where(height <= thickness - thinned, grey, 0.2)) / 27
    x, y, z = np.moveaxis(centres, -1, 0)
    rng = np.random.default_rng(seed)
    image = ndimage.gaussian_filter(image, 0.4) * (1 + 0.2 * x / side)
    image = np.hypot(image + rng.normal(0, noise, image.shape), rng.normal(0, noise, image.shape))
    height = _height(np.hypot(x, y), z, thickness)
    labels = np.select([height < -generous / 2, height < thickness + generous, z > 18], [WHITE, CORTEX, FLUID])
    # The folds run into the image's faces, so only those in the middle get the label that is measured.
    labels[(labels == CORTEX) & (np.hypot(x, y) > 26)] = CORTEX - 1
    return image.astype(np.float32), labels.astype(np.int16), np.diag([voxel, voxel, voxel, 1.0])


def measured(step, image, labels, affine, **more):
    """The result that the measuring `step` makes of a phantom, and the thickness of its middle."""
    result = step(Segmentation(Scan(Path("phantom.nii"), image, affine), labels, labels > 0, LabelTable(()), **more))
    return result, next(mm for label, mm in result.thickness.structures.items() if label.index == CORTEX)
