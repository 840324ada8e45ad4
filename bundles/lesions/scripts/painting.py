"""Lesions to paint into a training patch: real ones from other people, small spots, and the bands of old age."""

from pathlib import Path

import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.contrasts.acquisition import blur
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels
from brainbundles.training.artefacts import smooth_noise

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


def spots(rng: np.random.Generator, room: Tensor) -> Tensor:
    """A few ovoid lesions, 3 to 20 mm long, centred where `room` (X, Y, Z) is true."""
    share, places = torch.zeros(room.shape), room[::2, ::2, ::2].nonzero().numpy() * 2
    for centre in rng.choice(places, rng.geometric(0.25)) if len(places) else ():
        radii = (1.4 + min(rng.exponential(1.3), 7)) * np.exp(rng.normal(0, 0.25, 3))
        first = np.maximum(centre - 1.6 * radii.max(), 0).astype(int)
        block = share[tuple(map(slice, first, (centre + 1.6 * radii.max() + 1).astype(int)))]
        to_ball = np.eye(4)
        to_ball[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix() / radii[:, None]
        to_ball[:3, 3] = apply_affine(to_ball, first - centre + rng.uniform(-0.5, 0.5, 3))
        distance = transform_points(to_ball, voxel_positions(block.shape)).norm(dim=-1)
        block.add_(((1 - distance + 0.12 * smooth_noise(rng, block.shape, 4)) * radii.mean() + 0.5).clamp(0, 1))
    return share.clamp(max=1)


def paint(rng: np.random.Generator, image: Tensor, share: Tensor, grey: float) -> Tensor:
    """`image`, whose grey matter is at `grey`, with lesions in the `share` of each voxel.

    They differ in brightness. Some have a faint halo, and some large ones a core that has turned into fluid.
    """
    shape, soft = image.shape, blur(share)
    wide = blur(blur(blur(soft)))
    usual = (grey - 1) * rng.uniform(0.6, 1.3) + rng.uniform(0.15, 0.65)
    rise = usual * (0.2 * smooth_noise(rng, shape, 22) + 0.1 * smooth_noise(rng, shape, 5)).exp()
    profile = share.lerp(soft, rng.uniform(0.2, 1)).lerp(wide, rng.uniform(0, 0.45))
    image = image.lerp((1 + rise).maximum(image), profile) + rng.uniform(0, 0.2) * rise * wide * (1 - profile)
    if rng.random() < 0.15:
        core = ((wide - 0.85) * 8).clamp(0, 1) * smooth_noise(rng, shape, 9).clamp(0, 1)
        image = image.lerp(torch.tensor(rng.uniform(0.3, 1)), core)
    return image
