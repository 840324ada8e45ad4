"""A whole-head label map (FreeSurfer's ids, and SynthSeg's for the rest of the head) as tissue fractions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles.core.grid import Grid, resample
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels

# Any other id below 500 is white matter. Dura and fat have no id: they are carved out of CSF and soft tissue.
TISSUES = {
    "white": (),
    "grey": (3, 42, 17, 53, 18, 54),
    "cerebellum": (8, 47),
    "deep grey": (10, 49, 11, 50, 12, 51, 26, 58),
    "CSF": (4, 43, 5, 44, 14, 15, 24, 30, 62, 72, 136, 137, 163, 164),
    "dura": (),
    "artery": (502,),
    "vein": (514,),
    "eye": (506,),
    "muscle": (507, 508, 530),
    "fat": (),
    "mucosa": (509,),
    "skin": (511,),
    "cord": (512,),
    "bone": (515,),
    "marrow": (516,),
}
OUTER_CSF = 24
CLOSING = 8


@dataclass(frozen=True)
class Head:
    """On a 2 mm `grid`: each tissue's share of a voxel (T, X, Y, Z; 0 to 255), and mm below the brain's surface."""

    fractions: Tensor
    depth: Tensor
    grid: Grid
    centre: np.ndarray


def brain_depth(brain: np.ndarray) -> np.ndarray:
    """Depth in voxels below the surface that a ball of radius `CLOSING` traces over `brain`; at least `-CLOSING`."""
    padded = np.pad(brain, CLOSING + 1)
    (box,) = ndimage.find_objects(ndimage.maximum_filter(padded, 2 * CLOSING + 3).astype(np.uint8))
    grown = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~padded[box]) <= CLOSING)
    depth = np.zeros(padded.shape, np.float32)
    depth[box] = ndimage.distance_transform_edt(grown)
    return depth[(slice(CLOSING + 1, -CLOSING - 1),) * 3] - CLOSING


def read_head(path: Path) -> Head:
    scan = read_labels(path)
    if not np.isin(scan.data, TISSUES["bone"]).any() or not np.isin(scan.data, TISSUES["grey"]).any():
        raise InputError(path, "not a whole-head label map: it needs cortex (3, 42) and bone (515)")
    if not np.allclose(Grid(scan.data.shape, scan.affine).spacing, 1, atol=0.1):
        raise InputError(path, "the label map must have 1 mm voxels")
    (box,) = ndimage.find_objects((scan.data > 0).astype(np.uint8))
    ids = scan.data[box]
    affine = scan.affine.copy()
    affine[:3, 3] = apply_affine(scan.affine, [part.start for part in box])

    number = {name: i for i, name in enumerate(TISSUES, 1)}
    lookup = np.where(np.arange(max(600, ids.max() + 1)) < 500, number["white"], number["muscle"]).astype(np.uint8)
    lookup[0] = 0
    for name, members in TISSUES.items():
        lookup[list(members)] = number[name]
    tissue = lookup[ids]
    tissue[(ids == OUTER_CSF) & ndimage.binary_dilation(ids >= 500)] = number["dura"]
    fatty = ndimage.maximum_filter(np.isin(ids, (511, 506, 508, 530)), 7)
    tissue[(ids == 507) & fatty] = number["fat"]

    brain = (ids > 0) & (ids < 500) & (ids != OUTER_CSF)
    grid = Grid(ids.shape, affine).coarser(2)
    shares = [functional.avg_pool3d(torch.from_numpy(tissue == i)[None].float(), 2)[0] for i in number.values()]
    depth = torch.from_numpy(resample(brain_depth(brain), affine, grid))
    centre = apply_affine(affine, ndimage.center_of_mass(brain))
    return Head((torch.stack(shares) * 255).round().byte(), depth, grid, centre)
