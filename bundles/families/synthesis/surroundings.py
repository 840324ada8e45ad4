"""What a real scan has and a stripped training scan lacks. White matter is near 1."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.training.artefacts import add_noise, smooth_noise, thick_slices


def sinus_zone(rng: np.random.Generator, places: Tensor) -> Tensor:
    """1 where the superior sagittal and transverse sinuses run along the brain, for MNI `places` (X, Y, Z, 3)."""
    x, y, z = places.unbind(-1)
    sagittal = (rng.uniform(5, 10) - x.abs()).clamp(0, 3) * ((z > 35) | (y < -70))
    transverse = (rng.uniform(6, 11) - (z + rng.normal(22, 4) + 0.2 * x.abs()).abs()).clamp(0, 3) * (y < -40)
    return torch.maximum(sagittal, transverse * (torch.hypot(x, y + 35) > 35)) / 3


def layers(rng: np.random.Generator, outside: Tensor, sinus: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """By the distance in mm `outside` the brain: where dura, bone and fat have begun, and the sinuses' width in mm."""
    field = partial(smooth_noise, rng, outside.shape)

    def beyond(distance: Tensor) -> Tensor:
        return ((outside - distance) * 0.8 + 0.5).clamp(0, 1)

    dura_from = (rng.uniform(0.5, 3) + 1.1 * field(14)).clamp(min=0) * (1 - 0.6 * sinus)
    sinuses = 6 * (field(16) - 0.9).clamp(min=0) + 8 * sinus
    bone_from = dura_from + (rng.uniform(0.6, 2.2) + 0.6 * field(10)).clamp(min=0) + sinuses
    fat_from = bone_from + (rng.uniform(1, 5) + 1.5 * field(18)).clamp(min=0.3)
    return beyond(dura_from), beyond(bone_from), beyond(fat_from), sinuses


def surround(rng: np.random.Generator, outside: Tensor, sinus: Tensor, fluid: float) -> Tensor:
    """CSF, dura with its sinuses, bone and fat around a T1 brain."""
    in_dura, in_bone, in_fat, _ = layers(rng, outside, sinus)
    field = partial(smooth_noise, rng, outside.shape)
    dura = (rng.uniform(0.35, 0.75) + 0.15 * field(12) * (1 - 0.6 * sinus)).clamp(min=0.1)
    fat = (rng.uniform(0.5, 1.3) + 0.4 * field(12)).clamp(min=0.1)
    image = fluid + (dura - fluid) * in_dura
    image = image.lerp(torch.tensor(rng.uniform(0.03, 0.2)), in_bone).lerp(fat, in_fat)
    return image * (1 + rng.uniform(0.03, 0.2) * field(2.5)).clamp(min=0)


def loose_mask(rng: np.random.Generator, outside: Tensor, sinus: Tensor) -> Tensor:
    """The share of each voxel inside a mask that reaches some millimetres beyond the brain."""
    reach = rng.uniform(1, 5) + 3 * sinus + rng.uniform(0.3, 1.8) * smooth_noise(rng, outside.shape, 18)
    return (reach.clamp(max=8.5) - outside + 0.5).clamp(0, 1)


def change_contrast(rng: np.random.Generator, image: Tensor) -> Tensor:
    """Moves CSF and grey matter, at 0.15 and 0.62 in the training scans, to where other T1 sequences have them."""
    grey = rng.normal(0.63, 0.035) if rng.random() < 0.5 else rng.uniform(0.5, 0.85)
    fluid = rng.uniform(0.07, 0.2) + rng.uniform(0, 0.6) * max(grey - 0.62, 0)
    slopes = (fluid / 0.15, (grey - fluid) / 0.47, (1 - grey) / 0.38, rng.uniform(min((1 - grey) / 0.38, 1), 1))
    result = image * slopes[0]
    for knot, change in zip((0.15, 0.62, 1.0), np.diff(slopes), strict=True):
        result += change * functional.softplus(image - knot, beta=25)
    return result.clamp(min=0)


def rescan(rng: np.random.Generator, image: Tensor) -> Tensor:
    """`image` from another scanner: its contrast, sharpness, slices, noise, and what is left of its bias field."""
    image = change_contrast(rng, image)
    draw = rng.random()
    if draw < 0.12:
        image = thick_slices(image, int(rng.integers(3)), rng.uniform(1.5, 4.5))
    elif draw < 0.4:
        blurred = image
        for axis in range(3):
            blurred = blurred / 2 + (blurred.roll(1, axis) + blurred.roll(-1, axis)) / 4
        image = image.lerp(blurred, rng.uniform(-1.0, 0.8)).clamp(min=0)
    bias = smooth_noise(rng, image.shape, rng.uniform(25, 60)) * rng.exponential(0.035) + rng.normal(0, 0.03)
    image = image * bias.exp()
    return add_noise(rng, image, rng.uniform(0, 0.06)) if rng.random() < 0.5 else image
