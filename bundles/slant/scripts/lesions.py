"""What the young and healthy training brains lack: lesions, iron, and vessels that show."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.training.artefacts import smooth_noise

# Centres and radii in mm, on the right side.
_IRON = (((5, -20, -9), (4, 4.5, 5)), ((10, -16, -13), (3.5, 7, 6)), ((15, -57, -35), (6, 10, 6)))


def white_matter_lesions(rng: np.random.Generator, depth: Tensor, to_ventricle: Tensor) -> Tensor:
    """The share of each voxel that is lesion: from a few spots to a confluent band along the ventricles.

    `depth` is the distance inside the white matter, and `to_ventricle` that from the ventricles, both in mm.
    """
    shape, load = depth.shape, rng.random()
    score = smooth_noise(rng, shape, rng.uniform(4, 16)) + rng.uniform(0.1, 0.5) * smooth_noise(rng, shape, 3)
    score += rng.uniform(0.5, 1.5 + 3.5 * load) * torch.exp(-to_ventricle / rng.uniform(3, 6 + 10 * load))
    # Lesions are rarer just under the cortex, but reach right up to a ventricle.
    beside_ventricle = (2 - to_ventricle / 2).clamp(0, 1)
    score += (depth.clamp(max=3) - 3) * (1 - beside_ventricle) * rng.uniform(0.1, 0.5) - (2.2 - 1.2 * load)
    rim = (1.2 - to_ventricle).clamp(0, 1)  # a ventricle's label takes in some tissue, which a lesion does not spare
    return (score / rng.uniform(0.3, 1.5)).clamp(0, 1) * (depth + 0.3 + 1.5 * rim).clamp(0, 1)


def vessels(rng: np.random.Generator, shape: tuple[int, ...]) -> Tensor:
    """Winding tubes, one to three voxels wide: the lines on which two random fields are both zero."""
    wavelength = rng.uniform(7, 12)
    squared = smooth_noise(rng, shape, wavelength) ** 2 + smooth_noise(rng, shape, wavelength) ** 2
    return (1.3 - squared * (wavelength / rng.uniform(1.2, 2.6)) ** 2).clamp(0, 1)


def iron_deposits(rng: np.random.Generator, places: Tensor) -> Tensor:
    """Up to 1 in the red nucleus, substantia nigra and dentate nucleus, at MNI `places` (X, Y, Z, 3)."""
    x, y, z = places[::2, ::2, ::2].unbind(-1)
    share = torch.zeros_like(x)
    for centre, radii in _IRON:
        (a, b, c), (width, length, height) = rng.normal(centre, 0.7), radii * np.exp(rng.normal(0, 0.12, 3))
        share += (2 - 2 * (((x.abs() - a) / width) ** 2 + ((y - b) / length) ** 2 + ((z - c) / height) ** 2)).clamp(
            0, 1
        )
    return functional.interpolate(share.clamp(max=1)[None, None], places.shape[:3], mode="trilinear")[0, 0]
