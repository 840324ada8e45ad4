"""Between MONAI's tensors and plain volumes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor

from ..grid import Grid

Data = Mapping[Hashable, Any]


def to_image(volume: np.ndarray, affine: np.ndarray) -> MetaTensor:
    """A volume (X, Y, Z) as a tensor (1, X, Y, Z) that shares its memory."""
    return MetaTensor(torch.from_numpy(volume)[None], affine=torch.from_numpy(np.array(affine, np.float64)))


def volume_of(image: torch.Tensor) -> np.ndarray:
    """The first channel of `image`, without a copy."""
    return torch.Tensor.numpy(image.detach().cpu())[0]


def grid_of(image: MetaTensor) -> Grid:
    return Grid(tuple(image.shape[1:]), image.affine.cpu().numpy())


def source_of(data: Data) -> str:
    """The file to name in an error."""
    return str(data["scan"].path if "scan" in data else data["image"].meta.get("filename_or_obj", "image"))
