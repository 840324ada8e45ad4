"""What the training scans' contrast hides: iron, and vessels."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.training.artefacts import smooth_noise

# Centres and radii in mm, on the right side.
_IRON = (((5, -20, -9), (4, 4.5, 5)), ((10, -16, -13), (3.5, 7, 6)), ((15, -57, -35), (6, 10, 6)))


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
