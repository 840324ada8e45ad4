"""The layers of U-DenseResNet, in forms that a CPU runs fast. Features are (B, C, X, Y, Z), channels last in memory."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.networks.winograd import convolve_positive


def pointwise(features: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """A 1³ convolution as a matrix product, which takes a quarter of the time."""
    return functional.linear(features.permute(0, 2, 3, 4, 1), weight.flatten(1), bias).permute(0, 4, 1, 2, 3)


def cubic(features: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """A padded 3³ convolution. Features of more than two channels have passed a ReLU."""
    if not torch.jit.is_scripting() and weight.shape[1] > 2:
        return convolve_positive(features, weight, weight.new_zeros(weight.shape[0]) if bias is None else bias)
    return functional.conv3d(features, weight, bias, 1, 1)


class Normalised(nn.Module):
    """A convolution, batch normalisation and ReLU. Statistics that are fixed get folded into the kernel.

    With `kernel` 4 it is an upsampler: a transposed convolution of stride 2, each output made of two inputs.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        super().__init__()
        self.kernel = kernel
        self.weight = nn.Parameter(torch.empty(outputs, 2 if kernel == 4 else inputs, kernel, kernel, kernel))
        self.norm = nn.BatchNorm3d(outputs)
        nn.init.kaiming_normal_(self.weight)
        if kernel == 4:
            ramp = torch.tensor([0.25, 0.75, 0.75, 0.25])
            self.weight.data = 0.1 * self.weight.data + 0.5 * ramp[:, None, None] * ramp[:, None] * ramp

    def forward(self, features: Tensor) -> Tensor:
        if self.norm.training:
            return self.norm(self._convolve(features, self.weight, None)).relu_()
        weight, bias = self.folded()
        return self._convolve(features, weight, bias).relu_()

    def folded(self) -> tuple[Tensor, Tensor]:
        """The kernel and bias that include the normalisation."""
        mean, variance = self.norm.running_mean, self.norm.running_var
        assert mean is not None and variance is not None
        gain = self.norm.weight * torch.rsqrt(variance + self.norm.eps)
        return self.weight * gain.view(-1, 1, 1, 1, 1), self.norm.bias - mean * gain

    def _convolve(self, features: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        if self.kernel == 1:
            return pointwise(features, weight, bias)
        if self.kernel == 3:
            features = cubic(features, weight, bias)
        else:  # a dense kernel that is mostly zeros is eight times as fast as the grouped one
            groups = torch.eye(weight.shape[0], dtype=weight.dtype, device=weight.device)[:, None, :, None, None, None]
            features = functional.conv_transpose3d(features, (weight[:, :, None] * groups).flatten(0, 1), bias, 2, 1)
        return features.contiguous(memory_format=torch.channels_last_3d)


class Transition(nn.Module):
    """Batch normalisation, ReLU and a 1³ convolution."""

    def __init__(self, inputs: int, outputs: int, bias: bool = False) -> None:
        super().__init__()
        self.norm, self.mix = nn.BatchNorm3d(inputs), nn.Conv3d(inputs, outputs, 1, bias=bias)

    def forward(self, features: Tensor) -> Tensor:
        return pointwise(self.norm(features).relu_(), self.mix.weight, self.mix.bias)


class DenseLayer(nn.Module):
    """A bottleneck of 64 channels and a 3³ convolution, whose 16 channels join its input."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.norm, self.bottleneck = nn.BatchNorm3d(inputs), Normalised(inputs, 64, 1)
        self.grow = nn.Conv3d(64, 16, 3, padding=1, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        grown = cubic(self.narrowed(features), self.grow.weight, None)
        return torch.cat([features, grown.contiguous(memory_format=torch.channels_last_3d)], 1)

    def narrowed(self, features: Tensor) -> Tensor:
        return self.bottleneck(self.norm(features).relu_())


class Downsampler(nn.Module):
    """Halves the resolution, rounding up. The `first` follows a ReLU already, and has no bias."""

    def __init__(self, channels: int, first: bool, max_pooling: bool) -> None:
        super().__init__()
        activation = [] if first or max_pooling else [nn.BatchNorm3d(channels), nn.ReLU(inplace=True)]
        halve = nn.MaxPool3d(2) if max_pooling else nn.Conv3d(channels, channels, 2, 2, bias=not first)
        self.layers = nn.Sequential(*activation, halve)

    def forward(self, features: Tensor) -> Tensor:
        x, y, z = features.shape[2] % 2, features.shape[3] % 2, features.shape[4] % 2
        if x + y + z > 0:
            features = functional.pad(features, [0, z, 0, y, 0, x], "replicate")
        return self.layers(features).contiguous(memory_format=torch.channels_last_3d)


class Upsampler(nn.Module):
    """Doubles the resolution with half the channels, and mixes them into as many as the skip connection has."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.double_size, self.mix = Normalised(inputs, inputs // 2, 4), nn.Conv3d(inputs // 2, outputs, 1, bias=False)

    def forward(self, features: Tensor, skip: Tensor) -> Tensor:
        doubled = self.double_size(features)[:, :, : skip.shape[2], : skip.shape[3], : skip.shape[4]]
        return pointwise(doubled, self.mix.weight) + skip
