"""The deep grey nuclei in training. They are small and nearly as bright as white matter, so they are easily lost."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from brainbundles.atlas.points import sample_at, transform_points
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.core.grid import MNI_BOX

_NUCLEI = (36, 37, 55, 56, 57, 58, 59, 60)  # caudate, pallidum, putamen and thalamus


@cache
def nuclei_prior() -> Tensor:
    """The probability of any of them, in the box at 1 mm."""
    return torch.from_numpy(read_atlas().label_prior(_NUCLEI))


def random_place(rng: np.random.Generator, to_mni: Tensor) -> np.ndarray:
    """A voxel of a scan where the atlas has a nucleus. `to_mni` maps the scan's voxels to MNI space."""
    places = (nuclei_prior()[::4, ::4, ::4] > 0.5).nonzero().numpy() * 4
    place = np.linalg.solve(to_mni.numpy(), MNI_BOX.affine) @ [*places[rng.integers(len(places))], 1]
    return place[:3].round().astype(int)


def brighten(rng: np.random.Generator, image: Tensor, points: Tensor, to_mni: Tensor) -> Tensor:
    """`image`, from the scan's voxels `points`, with nuclei nearer to white matter, as stronger magnets show them."""
    in_box = transform_points(np.linalg.solve(MNI_BOX.affine, to_mni.numpy()), points)
    prior = sample_at(nuclei_prior()[None], in_box)[0]
    tissue = ((image - 0.45) / 0.06).sigmoid()
    return image + rng.uniform(-0.1, 0.5) * (1.5 * prior).clamp(max=1) * tissue * (1 - image).clamp(min=0)
