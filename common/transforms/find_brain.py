"""Finding the brain in a head of any contrast."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from monai.inferers import Inferer
from nibabel.affines import apply_affine
from scipy import ndimage
from torch import Tensor, nn

from ..assets import ASSETS
from ..core.grid import Grid, resample, resample_mean
from ..core.voxels import box_around
from ..errors import InputError
from ..networks.unet import BrainFinder
from ..networks.weights import load_weights
from .components import largest_component
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, head_of, source_of, to_image, volume_of

SMALLEST_BRAIN_MM3 = 100_000
# In a whole head, about 40% of the signal's volume is brain; in a slab through its widest part, 65%.
STRIPPED_SHARE = 0.78


def _head_on(grid: Grid, data: Data) -> Tensor:
    head = resample_mean(*head_of(data), grid)
    return BrainFinder.scale(torch.from_numpy(head))[None]


def _brain_of(depth: np.ndarray, data: Data) -> np.ndarray:
    brain = largest_component(depth > 0)
    if brain.sum() * BrainFinder.spacing**3 < SMALLEST_BRAIN_MM3:
        raise InputError(source_of(data), "no human brain found; check that it is a head scan with true voxel sizes")
    return brain


class CentreOnBraind(KeyedTransform):
    """A first look at the whole scan. "image" becomes a 216 mm cube around the brain; the scan moves to "head"."""

    def __init__(self, network: nn.Module, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.network = network

    @torch.no_grad()
    def apply(self, data: Data) -> dict[Hashable, Any]:
        volume, affine = head_of(data)
        corners = Grid(volume.shape, affine).corners
        shape = np.clip(np.ceil(np.ptp(corners, axis=0) / BrainFinder.spacing / 8 - 0.01) * 8, 32, 192)
        whole = Grid.centred(shape, BrainFinder.spacing, corners.mean(0))
        device = next(self.network.parameters()).device
        depth = volume_of(self.network(_head_on(whole, data)[None].to(device))[0])
        centre = apply_affine(whole.affine, ndimage.center_of_mass(_brain_of(depth, data) * depth.clip(0, 3)))
        cube = Grid.centred((72, 72, 72), BrainFinder.spacing, centre)
        return {**data, "head": data["image"], "image": to_image(volume_of(_head_on(cube, data)), cube.affine)}


class MirrorMeanInferer(Inferer):
    """The mean of a network's outputs for an image and for its left-right mirror image."""

    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        inputs = inputs.as_subclass(Tensor)
        plain, mirrored = network(torch.cat([inputs, inputs.flip(2)])).chunk(2)
        return (plain + mirrored.flip(2)) / 2


class DepthToMaskd(KeyedTransform):
    """Turns the depth at "pred" into "mask", on the scan's grid, `margin` mm outside the brain's surface.

    A scan that holds little but the brain is stripped already: it keeps its mask, and "stripped" is true.
    "image" is the scan again afterwards.
    """

    usual_key = "pred"

    def __init__(self, margin: float = 2.0, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.margin = margin

    def apply(self, data: Data) -> dict[Hashable, Any]:
        cube, scan = grid_of(data["image"]), grid_of(data["head"])
        depth = volume_of(data["pred"]) + self.margin
        brain = ndimage.binary_fill_holes(_brain_of(depth, data))
        depth = np.where(brain, np.abs(depth), -np.abs(depth))
        box = box_around(brain, 1)
        mask = resample(depth[box], cube.cropped(box).affine, scan, fill=-1) > 0

        signal = volume_of(data["head"]) != 0
        stripped = np.count_nonzero(signal & mask) > STRIPPED_SHARE * np.count_nonzero(signal)
        if stripped:
            mask = ~largest_component(~np.pad(signal, 1))[1:-1, 1:-1, 1:-1]  # the signal, with its holes
        rest = {key: value for key, value in data.items() if key not in ("head", "pred")}
        return {**rest, "image": data["head"], "mask": to_image(mask, scan.affine), "stripped": bool(stripped)}


class FindBraind(KeyedTransform):
    """Adds "mask" and "stripped" for the head at "image": the whole of the `brain_mask` bundle in one step.

    The mask reaches `margin` mm beyond the brain's surface. `weights` is the `model.pt` of a `brain_mask` bundle.
    """

    def __init__(
        self, margin: float = 2.0, weights: str | Path = ASSETS / "brain_finder.pt", keys: Keys = None, **names: Any
    ) -> None:
        super().__init__(keys, **names)
        self.network = load_weights(BrainFinder(), weights)
        self.centre, self.to_mask = CentreOnBraind(self.network), DepthToMaskd(margin)

    @torch.no_grad()
    def apply(self, data: Data) -> dict[Hashable, Any]:
        centred = self.centre(data)
        return self.to_mask({**centred, "pred": MirrorMeanInferer()(centred["image"][None], self.network)[0]})
