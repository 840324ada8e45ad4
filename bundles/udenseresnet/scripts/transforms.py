"""To the network's grid, and from its logits to tissues."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.orientations import inv_ornt_aff, io_orientation
from scipy import ndimage
from torch import Tensor

from brainbundles.core.grid import Grid, resample, resample_mean
from brainbundles.errors import InputError
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, source_of, volume_of

from .network import UDenseResNet

# Training varies size and pose by as much, and a scan that is not interpolated keeps its thin sulci.
_SIZE_TOLERANCE = 1.125
_TILT_TOLERANCE = np.cos(np.radians(22))
_MARGIN = 2
_MEAN, _SPREAD = 0.73, 0.215
DARKEST = 0.004


def working_grid(mask: np.ndarray, affine: np.ndarray, spacing: np.ndarray, upright: np.ndarray) -> Grid:
    """A grid around `mask` with voxels of about `spacing` mm, whose axes lie near the columns of `upright`.

    It keeps the scan's own voxels along each axis where they are near enough.
    """
    ordered = affine @ inv_ornt_aff(io_orientation(from_matvec(upright.T) @ affine), mask.shape)
    sizes = voxel_sizes(ordered)
    axes = ordered[:3, :3] / sizes
    if np.diag(upright.T @ axes).min() < _TILT_TOLERANCE:
        axes, sizes = upright, spacing
    sizes = np.where(np.abs(np.log(sizes / spacing)) < np.log(_SIZE_TOLERANCE), sizes, spacing)
    lattice = from_matvec(axes * sizes, ordered[:3, 3])
    (box,) = ndimage.find_objects(mask.view(np.uint8))
    corners = list(product(*((part.start, part.stop - 1) for part in box)))
    places = apply_affine(np.linalg.solve(lattice, affine), corners).round(2)
    first, last = np.floor(places.min(0)) - _MARGIN, np.ceil(places.max(0)) + _MARGIN
    return Grid(tuple(int(side) for side in last - first + 1), lattice @ from_matvec(np.eye(3), first))


class ToWorkingGridd(KeyedTransform):
    """Makes "image" the brain of "scan", and of "t2" if that is there, on a grid that `network` was trained for.

    It is positive in the brain and 0 elsewhere. It stands upright if there is an "alignment". Each channel is divided
    by its bright end, or the T1 by "bias" if that is there. Weights for standardised images get no such correction:
    their scans are corrected already, and a second field only moves the edge of white matter.
    """

    def __init__(self, network: UDenseResNet) -> None:
        super().__init__()
        self.spacing, self.correct_bias = network.spacing.cpu().numpy() / 1000, not network.standardised

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask, affine = volume_of(data["mask"]), grid_of(data["mask"]).affine
        left, _, right = np.linalg.svd(data["alignment"].to_world[:3, :3] if "alignment" in data else np.eye(3))
        grid = working_grid(mask, affine, self.spacing, left @ right)
        channels: list[np.ndarray] = []
        for volume in (zero_background(data["scan"].data), *([data["t2"]] if "t2" in data else [])):
            level = np.float32(np.percentile(volume[mask][::7], 90))
            if level <= 0:
                raise InputError(source_of(data), "is blank within the brain mask; check the scan")
            brain = resample_mean(np.maximum(volume / level, DARKEST) * mask, affine, grid)
            brain *= brain > DARKEST / 20
            if self.correct_bias and "bias" in data and not channels:
                bias = volume_of(data["bias"]) / level
                brain /= resample(bias, grid_of(data["bias"]).affine, grid, fill=float(bias.mean()))
            channels.append(brain.clip(max=2))
        return {**data, "image": MetaTensor(torch.from_numpy(np.stack(channels)), affine=torch.from_numpy(grid.affine))}


class Standardised(KeyedTransform):
    """Gives each channel of "image" a fixed mean and variance in the brain (equation 4.1), if `network` expects that.

    They are those of the default weights' training scans, not 0 and 1, so that 0 still marks what is not brain.
    """

    takes_several_keys = True

    def __init__(self, network: UDenseResNet) -> None:
        super().__init__()
        self.wanted = bool(network.standardised)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if not self.wanted:
            return dict(data)
        image = data["image"].as_subclass(Tensor)
        brain = (image != 0).any(0)
        spread, mean = torch.std_mean(image[:, brain, None, None], 1, keepdim=True)
        scaled = (_MEAN + _SPREAD * (image - mean) / spread.clamp(min=1e-6)).clamp(DARKEST, 2) * brain
        return {**data, "image": MetaTensor(scaled, affine=data["image"].affine)}


class LogitsToProbabilitiesd(KeyedTransform):
    """Turns the logits at "pred" into a probability for each label. They sum to 1 if `network` fills the mask."""

    usual_key = "pred"

    def __init__(self, network: UDenseResNet) -> None:
        super().__init__()
        self.filled = bool(network.filled)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        logits, image = data["pred"].as_subclass(Tensor), data["image"].as_subclass(Tensor)
        probabilities = logits[1:].softmax(0) if self.filled else logits.softmax(0)[1:]
        # A voxel of the scan at the mask's edge may have a neighbour here that the network did not score.
        outside = torch.zeros(len(probabilities), 1, 1, 1)
        outside[0] = float(self.filled)
        return {**data, "pred": torch.where((image != 0).any(0), probabilities, outside)}
