"""The residual U-Net that the brain finder and SLANT are built on. Each `forward` must compile as TorchScript."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from .winograd import convolve_rectified


def convolution(inputs: int, outputs: int, kernel: int = 3, stride: int = 1, gain: float = 1.0) -> nn.Conv3d:
    """A padded convolution with He's initial weights times `gain`."""
    layer = nn.Conv3d(inputs, outputs, kernel, stride, kernel // 2)
    with torch.no_grad():
        nn.init.kaiming_normal_(layer.weight, nonlinearity="relu").mul_(gain)
        for name, parameter in layer.named_parameters():
            if name == "bias":
                parameter.zero_()
    return layer


class ResidualBlock(nn.Module):
    """Two convolutions beside the identity. The second starts small, which stands in for a normalisation layer."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = convolution(channels, channels)
        self.second = convolution(channels, channels, gain=0.1)

    def forward(self, x: Tensor) -> Tensor:
        if not torch.jit.is_scripting():
            return convolve_rectified(self.second, convolve_rectified(self.first, x)).add_(x)
        return self.second(self.first(x.relu()).relu()) + x


class ResidualUNet(nn.Module):
    """Features at every level of a U-Net; voxel `j` of level `n` is centred on input voxel `j * 2**n`.

    Level 0 is a single convolution and has no decoder, since full resolution is where a CPU's time goes.
    Nothing is normalised, so a voxel's features do not depend on how much of the image is seen at once.
    Intensities run from 0 to about 1. The input's sides are multiples of `2 ** (len(channels) - 1)`.
    From the third level on, the encoder has `coarse_blocks` blocks: they widen its view at little cost.
    """

    def __init__(self, channels: Sequence[int], coarse_blocks: int = 1) -> None:
        super().__init__()
        self.stem = convolution(4, channels[0])
        self.down = nn.ModuleList(convolution(fine, coarse, stride=2) for fine, coarse in pairwise(channels))
        self.encode = nn.ModuleList(ResidualBlock(width) for width in channels[1:])
        self.deepen = nn.ModuleList(
            nn.Sequential(*(ResidualBlock(width) for _ in range(1, coarse_blocks if level > 1 else 1)))
            for level, width in enumerate(channels[1:], 1)
        )
        self.up = nn.ModuleList(convolution(coarse, fine, 1, gain=0.5) for fine, coarse in pairwise(channels[1:]))
        self.decode = nn.ModuleList(ResidualBlock(width) for width in channels[1:-1])

    def forward(self, image: Tensor, joined: dict[int, Tensor] | None = None) -> list[Tensor]:
        """`joined[n]` is added to the encoder's features at level `n`."""
        # Four views of the intensity give the one fine layer more to work with. They are faster than one, too:
        # torch leaves oneDNN for a slow convolution when a single image has few channels.
        views = [(image - 0.55) * 4, (image.clamp(max=0.2) - 0.15) * 5, (image.clamp(0.25, 0.6) - 0.45) * 4]
        views.append((image.clamp(0.65, 1.0) - 0.75) * 4)
        levels = [self.stem(torch.stack(views, -1)[:, 0].permute(0, 4, 1, 2, 3)).relu_()]
        views.clear()
        for down, encode, deepen in zip(self.down, self.encode, self.deepen):  # noqa: B905
            level = len(levels)
            x = down(levels[-1].relu() if level > 1 else levels[0])
            x = x + joined[level] if joined is not None and level in joined else x
            levels.append(deepen(encode(x)))
        for level in range(len(self.decode), 0, -1):
            # TorchScript can neither index a list of modules nor go through it backwards.
            for index, (up, decode) in enumerate(zip(self.up, self.decode)):  # noqa: B905
                if index == level - 1:
                    levels[level] = levels[level] + functional.interpolate(
                        up(levels[level + 1].relu()), scale_factor=2.0
                    )
                    levels[level] = decode(levels[level])  # in two steps, so that the terms are freed first
        return levels


class BrainFinder(nn.Module):
    """Depth below the brain's surface in mm (negative outside, true near the surface), for a head on a 3 mm grid."""

    __constants__ = ("spacing",)
    spacing = 3.0

    def __init__(self, channels: Sequence[int] = (8, 16, 32, 48)) -> None:
        super().__init__()
        self.unet = ResidualUNet(channels)
        self.up = convolution(channels[1], channels[0], 1)
        self.merge = convolution(channels[0], channels[0])
        self.out = convolution(channels[0], 1, 1, gain=0.1)

    def forward(self, head: Tensor) -> Tensor:
        fine, coarse = self.unet(head)[:2]
        x = self.merge(fine + functional.interpolate(self.up(coarse), scale_factor=2.0))
        return self.out(functional.leaky_relu(x, 0.2)) * self.spacing

    @staticmethod
    def scale(head: Tensor) -> Tensor:
        """Intensities as the network takes them: 1 is the bright end of the head, 0 is air."""
        values = head[head > head.mean()]
        if not values.numel():
            return torch.zeros_like(head)
        return (head / values.kthvalue(max(1, int(0.95 * values.numel()))).values).clamp(0, 2)
