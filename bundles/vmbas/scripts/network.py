"""VoxelMorph's U-Net, with a head for the velocity field and one for the Gaussians."""

from pathlib import Path

import numpy as np
import torch
from monai.data import MetaTensor
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.atlas.deformable import blur
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.networks.unet import convolution
from brainbundles.networks.weights import load_weights, read_weights

from .mixture import Mixture

SHAPE = MNI_BOX.coarser(2).shape
_GENERAL = ("encode.", "mix.", "decode.", "velocity.", "join.", "follow")


def pull(image: Tensor, painted: Tensor) -> Tensor:
    """Thirion's force (B, 3, X, Y, Z), in voxels: the way from each voxel of `image` to its like in `painted`."""
    slope, excess = torch.cat(torch.gradient((image + painted) / 2, dim=(2, 3, 4)), 1), image - painted
    return slope * (excess / (slope.square().sum(1, keepdim=True) + excess.square() + 3e-3))


class VoxelMorph(nn.Module):
    """From a brain (B, 1, X, Y, Z) that spans the MNI box, at 1 or 2 mm, to maps (B, 3 + 2G, 40, 48, 40): see `split`.

    It reads the scan, the atlas painted with the classes' usual means, and the `pull` between the two, which a U-Net
    would take thousands of steps to find by itself. The usual Gaussians are the buffer `start`. The buffer `atlas` is
    the packed atlas that the weights hold for.
    """

    start: Tensor

    def __init__(self, mixture: Mixture, filters: int = 32) -> None:
        super().__init__()
        self.classes, self.priors = torch.from_numpy(mixture.pyramid[2]).chunk(2, -1)
        self.outside = 1 - functional.avg_pool3d(torch.from_numpy(mixture.atlas.brain / np.float32(255))[None], 2)
        self.encode = nn.ModuleList(convolution(width, filters, stride=2) for width in (5, filters, filters, filters))
        self.mix = nn.ModuleList(convolution(filters, filters) for _ in range(2))
        self.decode = nn.ModuleList(convolution(filters, filters, gain=0.7) for _ in range(3))
        self.velocity = nn.ModuleList(convolution(filters, 3, 1, gain=0.01) for _ in range(3))
        self.gaussians = convolution(filters, 2 * mixture.count, 1, gain=0.01)
        self.join = nn.ModuleList(convolution(3, filters, 1, gain=0.5) for _ in range(3))
        self.follow = nn.Parameter(torch.zeros(3))
        self.register_buffer("start", torch.zeros(2 * mixture.count))
        self.register_buffer("atlas", mixture.atlas.packed())

    def forward(self, images: Tensor) -> Tensor:
        images = images.as_tensor() if isinstance(images, MetaTensor) else images  # as_subclass has no ONNX export
        image = functional.avg_pool3d(images.float(), images.shape[2] // SHAPE[0])
        painted = (self.start[self.classes.long()] * self.priors).sum(-1) - self.start[0] * self.outside
        painted = painted.expand_as(image)
        x, pulls = torch.cat([3 * image - 2, 3 * painted - 2, 4 * (force := pull(image, painted))], 1), []
        for _ in self.join:  # at 4, 8 and 16 mm
            field = functional.avg_pool3d(force, 2)
            pulls.append(10 * torch.stack([blur(each.movedim(0, -1), 1.0) for each in field]).movedim(-1, 1))
            image, painted = functional.avg_pool3d(image, 2), functional.avg_pool3d(painted, 2)
            force = pull(image, painted)

        x, skips = x.contiguous(memory_format=torch.channels_last_3d), []
        for level, encode in enumerate(self.encode):
            x = functional.leaky_relu(encode(x) + self.join[level](pulls[level]) if level < 3 else encode(x), 0.2)
            skips.append(x := functional.leaky_relu(self.mix[level - 2](x), 0.2) if level > 1 else x)
        gaussians, velocity = self.start + 0.1 * self.gaussians(skips.pop()).mean((2, 3, 4)), None
        for decode, head, weight in zip(self.decode, self.velocity, self.follow, strict=True):
            x = functional.interpolate(x.contiguous(memory_format=torch.channels_last_3d), scale_factor=2.0)
            x = functional.leaky_relu(decode(x + skips.pop()), 0.2)
            # Every level adds to the velocity: the coarse ones learn the large, smooth part in few steps.
            part = head(x) + 10 * weight * pulls.pop()
            velocity = (
                part
                if velocity is None
                else part + functional.interpolate(velocity, scale_factor=2.0, mode="trilinear")
            )
        assert velocity is not None
        return torch.cat([velocity, gaussians[..., None, None, None].expand(-1, -1, *x.shape[2:])], 1)


def split(maps: Tensor) -> tuple[Tensor, Tensor]:
    """One scan's velocity (X, Y, Z, 3) in mm, and its means and log variances (2, G), which are alike at all voxels."""
    return maps[:3].movedim(0, -1), maps[3:, 0, 0, 0].reshape(2, -1)


def start_from(network: VoxelMorph, weights: str | Path | None) -> nn.Module:
    """`network` as training begins: with the U-Net and velocity head of `weights`, but its own atlas and Gaussians."""
    if weights is not None:
        own = network.state_dict()
        given = {name: value for name, value in read_weights(weights).items() if name.startswith(_GENERAL)}
        if {name: value.shape for name, value in given.items()} != {
            name: value.shape for name, value in own.items() if name.startswith(_GENERAL)
        }:
            raise UsageError(f"{weights}: these weights are for another network")
        network.load_state_dict(own | given)
    return load_weights(network, None)
