"""Lesions to paint into a training patch: small spots, and how any lesion looks in a FLAIR."""

import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles.atlas.points import transform_points, voxel_positions
from brainbundles.contrasts.acquisition import blur
from brainbundles.training.artefacts import smooth_noise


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
