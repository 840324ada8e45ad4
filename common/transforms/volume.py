"""Between MONAI's tensors and plain volumes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor

from ..core.grid import Grid
from ..core.segmentation import joined
from ..errors import InputError, UsageError

Data = Mapping[Hashable, Any]


def to_image(volume: np.ndarray, affine: np.ndarray) -> MetaTensor:
    """A volume (X, Y, Z) as a tensor (1, X, Y, Z) that shares its memory."""
    return MetaTensor(torch.from_numpy(volume)[None], affine=torch.from_numpy(np.array(affine, np.float64)))


def replaced(image: MetaTensor, volume: np.ndarray, affine: np.ndarray | None = None) -> MetaTensor:
    """`image` with other voxels, (X, Y, Z) or (C, X, Y, Z). It keeps its file's name, and the steps to invert."""
    meta = image.meta if affine is None else image.meta | {"affine": torch.from_numpy(np.array(affine, np.float64))}
    voxels = torch.from_numpy(volume if volume.ndim == 4 else volume[None])
    return MetaTensor(voxels, meta=dict(meta), applied_operations=list(image.applied_operations))


def volume_of(image: torch.Tensor) -> np.ndarray:
    """The first channel of `image`, without a copy."""
    return torch.Tensor.numpy(image.detach().cpu())[0]


def grid_of(image: MetaTensor) -> Grid:
    return Grid(tuple(image.shape[1:]), image.affine.cpu().numpy())


def head_of(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The floats (X, Y, Z) of "image", which anyone's transforms may have made, and its affine."""
    image = data.get("image")
    if not isinstance(image, MetaTensor) or image.ndim != 4 or len(image) != 1:
        found = f"{type(image).__name__}{tuple(getattr(image, 'shape', ())) or ''}"
        advice = "begin with ReadScand, or LoadImaged with ensure_channel_first=True"
        raise UsageError(f'"image" must be a MetaTensor(1, X, Y, Z), not {found}; {advice}')
    volume = volume_of(image)
    return volume if volume.dtype == np.float32 else volume.astype(np.float32), grid_of(image).affine


def mask_of(data: Data) -> np.ndarray:
    """Where "mask" is not 0. It lies on the grid of "image"."""
    if not isinstance(data.get("mask"), MetaTensor):
        raise UsageError('this step needs "mask"; put FindBraind before it, or load a mask')
    ours, images = grid_of(data["mask"]), grid_of(data["image"])
    if ours.shape != images.shape or np.abs(ours.corners - images.corners).max() > 0.1 * images.spacing.min():
        raise UsageError('"mask" is not on the grid of "image"; give each spatial transform both keys')
    mask = volume_of(data["mask"]).astype(bool, copy=False)
    if not mask.any():
        raise InputError(source_of(data), "its brain mask is empty; give one that is not 0 in the brain")
    return mask


def adding(data: Data, **more: Any) -> dict[Hashable, Any]:
    """`data` with more for the result, as `Segmentation.adding` takes it."""
    return {**data, **{name: joined(data.get(name), added) for name, added in more.items()}}


def source_of(data: Data) -> str:
    """The file to name in an error."""
    return str(data["scan"].path if "scan" in data else data["image"].meta.get("filename_or_obj", "image"))
