"""The discriminator: SLANT's network with weight normalisation, leaky ReLUs and average pooling.

Each `forward` must compile as TorchScript.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.tiles.network import TileNet

SLOPE = 0.2


def leaky(x: Tensor, slope: float = SLOPE) -> Tensor:
    return functional.leaky_relu(x, slope)


def average_pool(x: Tensor) -> Tensor:
    """`avg_pool3d(x, 2)`. On a CPU, that one is several times slower with channels last."""
    x = x.permute(0, 2, 3, 4, 1)
    for axis in (1, 2, 3):
        even, odd = x.unflatten(axis, (-1, 2)).unbind(axis + 1)
        x = even + odd
    return x.div(8).permute(0, 4, 1, 2, 3)


class NormalisedConv(nn.Conv3d):
    """A padded convolution whose kernels have the direction of `weight` and the learnt `length`.

    torch's `weight_norm` makes a module that cannot be pickled for a worker.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int = 3, gain: float = 1.0) -> None:
        super().__init__(inputs, outputs, kernel, padding=kernel // 2)
        nn.init.kaiming_normal_(self.weight, SLOPE)
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.length = nn.Parameter(
            torch.full((outputs, 1, 1, 1, 1), gain * nn.init.calculate_gain("leaky_relu", SLOPE))
        )

    def forward(self, x: Tensor) -> Tensor:
        norms = torch.linalg.vector_norm(self.weight, 2, dim=(1, 2, 3, 4), keepdim=True)
        return functional.conv3d(x, self.weight * (self.length / norms), self.bias, padding=self.padding)


class Block(nn.Module):
    """Two convolutions beside the identity."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = NormalisedConv(channels, channels), NormalisedConv(channels, channels, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(leaky(self.first(leaky(x)))) + x


class UNet(nn.Module):
    """Features at every level. The first is one convolution and has no decoder: a CPU's time goes there."""

    def __init__(self, channels: Sequence[int]) -> None:
        super().__init__()
        self.stem = NormalisedConv(2, channels[0])
        self.down = nn.ModuleList(NormalisedConv(fine, coarse) for fine, coarse in pairwise(channels))
        self.encoders = nn.ModuleList(Block(width) for width in channels[1:])
        self.up = nn.ModuleList(NormalisedConv(coarse, fine, 1, 0.5) for fine, coarse in pairwise(channels[1:]))
        self.decoders = nn.ModuleList(Block(width) for width in channels[1:-1])

    def encode(self, image: Tensor, joined: dict[int, Tensor], depth: int) -> list[Tensor]:
        """The encoder's levels 0 to `depth`. `joined[n]` is added at level `n`."""
        # The second view tells dark fluid from the zeros around the mask.
        views = torch.stack([(image - 0.55) * 4, (image.clamp(max=0.2) - 0.15) * 5], -1)
        levels = [leaky(self.stem(views[:, 0].permute(0, 4, 1, 2, 3)))]
        for down, encode in zip(self.down, self.encoders):  # noqa: B905
            level = len(levels)
            if level <= depth:
                x = down(average_pool(leaky(levels[-1]) if level > 1 else levels[0]))
                levels.append(encode(x + joined[level] if level in joined else x))
        return levels

    def forward(self, image: Tensor, joined: dict[int, Tensor]) -> list[Tensor]:
        levels = self.encode(image, joined, len(self.down))
        for level in range(len(self.decoders), 0, -1):
            for index, (up, decode) in enumerate(zip(self.up, self.decoders)):  # noqa: B905
                if index == level - 1:
                    context = functional.interpolate(up(leaky(levels[level + 1])), scale_factor=2.0)
                    levels[level] = decode(levels[level] + context)
        return levels


class Discriminator(TileNet):
    """Logits of the real classes. That of the class "fake" is fixed at 0 (Salimans et al., 2016)."""

    if TYPE_CHECKING:  # TorchScript refuses a module as a type
        unet: UNet

    def __init__(
        self,
        classes: int,
        channels: Sequence[int],
        hidden: int,
        voxel_size: int = 1,
        start: Sequence[int] = (0, 0, 0),
        prior: bool = True,
    ) -> None:
        super().__init__(UNet(channels), classes, channels, hidden, voxel_size, prior=prior, slope=SLOPE, start=start)

    def features(self, tiles: Tensor, starts: Tensor) -> Tensor:
        """f(x) of equation 9, (B, F, X', Y', Z'): the output of the encoder's second last level."""
        return self.unet.encode(*self.unet_inputs(tiles, starts.tolist()), len(self.unet.down) - 1)[-1]
