"""Old brains from young ones: wide ventricles, a thin cortex, lesions of the white matter, and lacunes."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.points import sample_at, voxel_positions
from brainbundles.core.label_table import LabelTable
from brainbundles.training.artefacts import smooth_noise
from brainbundles.training.subjects import Subject


class Kinds:
    """For each channel, whether it is fluid, a ventricle that swells with age, white matter, cortex or a nucleus."""

    def __init__(
        self, table: LabelTable, cortex_groups: Sequence[str], ventricles: Sequence[int], nuclei: Sequence[int] = ()
    ) -> None:
        self.fluid = torch.tensor([False, *(label.tissue == "CSF" for label in table)])
        self.swelling = self.fluid & torch.tensor([index in ventricles for index in table.channel_ids])
        self.white = torch.tensor([False, *(label.tissue == "WM" for label in table)])
        self.cortex = torch.tensor([False, *(label.group in cortex_groups for label in table)])
        grey = torch.tensor([False, *(label.tissue == "GM" for label in table)])
        self.nucleus = grey & ~self.cortex & torch.tensor([index in nuclei for index in table.channel_ids])
        self.known = bool(self.white.any() and self.cortex.any())  # else unlabelled brain would be taken for sulci


def ventricle_flow(fluid: Tensor) -> Tensor:
    """Where each place looks, in mm (3, X/2, Y/2, Z/2), when the `fluid` (X, Y, Z) of the box swells severalfold.

    The velocity is the gradient of a sum of Gaussians: it diverges in the fluid and nearly nowhere else, so that the
    tissue around is pushed aside whole.
    """
    source = functional.avg_pool3d(fluid[None].float(), 2)[0].numpy()
    potential = sum(0.7 * sigma**2 * ndimage.gaussian_filter(source, sigma) for sigma in (0.75, 1.5, 3, 6))
    velocity = torch.from_numpy(np.stack(np.gradient(potential)))
    start = voxel_positions(source.shape)
    points = start.clone()
    for _ in range(8):
        points += 0.35 * sample_at(velocity, points).movedim(0, -1)
    return 2 * (points - start).movedim(-1, 0).contiguous()


def height_above_white(subject: Subject, kinds: Kinds) -> Tensor:
    """Each voxel's distance from the white matter, in voxels of the box."""
    spacing = np.linalg.norm(np.linalg.inv(subject.from_box.numpy())[:3, :3], axis=0)
    return torch.from_numpy(ndimage.distance_transform_edt(~kinds.white[subject.channels.long()], spacing)).half()


def thin_cortex(rng: np.random.Generator, height: Tensor, cortex: Tensor, edge: tuple[float, float] = (1, 2)) -> Tensor:
    """The share of each voxel that turns into fluid as the outer `cortex` wastes, over a width in the range `edge`."""
    thickness = (rng.uniform(3.2, 5.5) + 0.6 * smooth_noise(rng, height.shape, 25)).clamp(min=2.6)
    return ((height - thickness) / rng.uniform(*edge) + 0.5).clamp(0, 1) * cortex


def darken_white(rng: np.random.Generator, image: Tensor, height: Tensor) -> Tensor:
    """`image` with hypointense patches deep in its white matter."""
    deep = functional.avg_pool3d((height < 0.3)[None].float(), 4)
    deep = functional.interpolate(functional.avg_pool3d(deep, 3, 1, 1)[None], scale_factor=4.0, mode="trilinear")[0, 0]
    spots = (smooth_noise(rng, image.shape, rng.uniform(4, 12)) - rng.uniform(0.5, 1.5)).clamp(0, 0.6) / 0.6
    return image * (1 - rng.uniform(0.15, 0.45) * spots * ((deep - 0.55) * 5).clamp(0, 1) * (height < 0.3))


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
    return (score / rng.uniform(0.3, 1.5)).clamp(0, 1) * room_for_lesions(depth, to_ventricle)


def room_for_lesions(depth: Tensor, to_ventricle: Tensor) -> Tensor:
    """1 in the white matter, and in a ventricle's rim: its label takes in tissue, which a lesion does not spare."""
    return (depth + 0.3 + 1.5 * (1.2 - to_ventricle).clamp(0, 1)).clamp(0, 1)


def lacunes(rng: np.random.Generator, nuclei: Tensor, voxel_size: int) -> Tensor:
    """The share of each voxel that turns into fluid, in up to three small cavities centred in `nuclei` (X, Y, Z)."""
    share, places = torch.zeros(nuclei.shape), nuclei[::2, ::2, ::2].nonzero().numpy() * 2
    for centre in rng.choice(places, rng.integers(1, 4)) if len(places) else ():
        radii = rng.uniform(1.5, 4.5) * np.exp(rng.normal(0, 0.3, 3)) / voxel_size
        first = np.maximum(centre - 2 * radii, 0).astype(int)
        block = share[tuple(map(slice, first, (centre + 2 * radii + 1).astype(int)))]
        distance = ((voxel_positions(block.shape) + torch.from_numpy(first - centre)) / torch.from_numpy(radii)).norm(
            dim=-1
        )
        depth = (1 - distance + 0.15 * smooth_noise(rng, block.shape, 4)) * radii.mean() / 1.5
        block.add_((depth + 0.5).clamp(0, 1) * rng.uniform(0.6, 1))
    return share.clamp(max=1)
