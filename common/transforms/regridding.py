"""What the transforms that move "image" to another grid share: label maps that follow it, and the way back."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from monai.transforms import InvertibleTransform
from monai.utils import TraceKeys, ensure_tuple
from scipy import ndimage

from ..core.grid import Grid, resample
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, replaced


def _nearest(volumes: np.ndarray, affine: np.ndarray, onto: Grid) -> np.ndarray:
    numbers = np.arange(1, volumes[0].size + 1, dtype=np.int32).reshape(volumes.shape[1:])
    matrix = np.linalg.solve(affine, onto.affine)
    chosen = ndimage.affine_transform(numbers, matrix, output_shape=onto.shape, order=0, mode="grid-constant")
    return np.pad(volumes.reshape(len(volumes), -1), ((0, 0), (1, 0))).take(chosen, axis=1)


def _carried(image: MetaTensor, onto: Grid, mode: str) -> MetaTensor:
    volumes, affine = torch.Tensor.numpy(image.detach().cpu()), grid_of(image).affine
    if mode == "nearest":
        return replaced(image, _nearest(volumes, affine, onto), onto.affine)
    return replaced(image, np.stack([resample(volume, affine, onto) for volume in volumes]), onto.affine)


class Regriddingd(KeyedTransform, InvertibleTransform):
    """The label maps at `labels`, and at all `keys` but the first, follow the image by their nearest voxel.

    `inverse` carries volumes of any number of channels back to the grid that they came from, with 0 beyond their own.
    It undoes the change of grid alone, not the masking.
    """

    def __init__(self, labels: str | Sequence[str] = (), keys: Keys = None, **names: Any) -> None:
        image, *others = (None,) if keys is None else ensure_tuple(keys)
        super().__init__(image, **names)
        self.keys = tuple(dict.fromkeys((*self.keys, *others, *ensure_tuple(labels))))

    def moved(self, data: Data, volume: np.ndarray, affine: np.ndarray, mode: str) -> dict[Hashable, Any]:
        """`data` with `volume` at `affine` as "image". `mode` is how that goes back: "nearest" or "bilinear"."""
        result, onto = dict(data), Grid(volume.shape, affine)
        for key in ("image", *(key for key in self.keys[1:] if key in data or not self.allow_missing_keys)):
            source = grid_of(data[key])
            is_image = key == "image"
            result[key] = replaced(data[key], volume, affine) if is_image else _carried(data[key], onto, "nearest")
            way_back = {"affine": source.affine, "mode": mode if is_image else "nearest"}
            self.push_transform(result[key], orig_size=source.shape, extra_info=way_back)
        return result

    def inverse(self, data: Data) -> dict[Hashable, Any]:
        result = dict(data)
        for key in self.key_iterator(data):
            done = self.get_most_recent_transform(data[key])
            way_back = done[TraceKeys.EXTRA_INFO]
            onto = Grid(tuple(done[TraceKeys.ORIG_SIZE]), np.asarray(way_back["affine"]))
            result[key] = _carried(data[key], onto, way_back["mode"])
            self.pop_transform(result[key])
        return result
