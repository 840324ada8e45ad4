"""The shapes and places of real lesions, from other people's masks."""

from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.atlas.points import sample_at, transform_points
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels

_TO_BOX = np.linalg.inv(MNI_BOX.affine)


def read_shapes(folder: str | Path | None) -> list[Tensor]:
    """Each mask in `folder`, which lies in MNI space, as the voxels (N, 3) of the box that it covers."""
    paths = sorted(Path(folder).glob("*.nii*")) if folder else []
    if folder and not paths:
        raise InputError(folder, "holds no NIfTI file; name a folder of lesion masks in MNI space")
    masks = map(read_labels, paths)
    return [torch.from_numpy(np.argwhere(resample(mask.data > 0, mask.affine, MNI_BOX) > 0.5)) for mask in masks]


def real_lesions(rng: np.random.Generator, shape: Tensor, places: Tensor) -> Tensor:
    """One person's lesions, `shape`, perhaps mirrored and a little shifted, at MNI `places` (X, Y, Z, 3)."""
    points = transform_points(_TO_BOX, places * torch.tensor([rng.choice([-1.0, 1.0]), 1, 1]).float())
    points += torch.from_numpy(rng.normal(0, 2, 3)).float()
    first = points.amin((0, 1, 2)).floor().long()
    block = torch.zeros(*(points.amax((0, 1, 2)).long() - first + 2).tolist())
    inside = shape[((shape >= first) & (shape - first < torch.tensor(block.shape))).all(1)] - first
    block[tuple(inside.T)] = 1
    if rng.random() < 0.35 and len(inside):  # some of them, as earlier in the disease
        parts, count = ndimage.label(block.numpy())
        block = torch.from_numpy(np.append(0, rng.random(count) < 0.5).astype(np.float32)[parts])
    return sample_at(block[None], points - first)[0]
