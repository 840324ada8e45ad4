"""Running the network on a brain: in one pass and little memory, or in the paper's windows."""

from typing import Any

import torch
from monai.inferers import Inferer, sliding_window_inference
from torch import Tensor
from torch.nn import functional

from brainbundles.networks.device import autocast

from .layers import pointwise
from .network import UDenseResNet

_THICKNESS = 16
_REACH = 3  # of the three convolutions at full resolution


class SlabInferer(Inferer):
    """The network's logits where the image is not 0, and 0 elsewhere.

    The layers at full resolution cost three quarters of the time and most of the memory. They run a slab at a time,
    on the rectangle that holds its brain. With `mirror`, the logits of the left-right mirror image are averaged in.
    """

    def __init__(self, mirror: bool = False, precision: str = "auto") -> None:
        self.mirror, self.precision = mirror, precision

    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        images = inputs.as_subclass(Tensor)
        with autocast(images.device, self.precision):
            logits = torch.stack([_in_slabs(image, network) for image in images])
            if self.mirror:
                logits.lerp_(torch.stack([_in_slabs(image.flip(1), network) for image in images]).flip(2), 0.5)
        return logits


class WindowInferer(Inferer):
    """The logarithm of the mean probability over cubic windows of `side` voxels, `stride` apart."""

    def __init__(self, side: int = 64, stride: int = 16) -> None:
        self.side, self.overlap = side, 1 - stride / side

    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        mean: Any = sliding_window_inference(
            inputs.as_subclass(Tensor), self.side, 2, lambda windows: network(windows).softmax(1), self.overlap
        )
        return mean.clamp(min=1e-30).log()


def _stem(padded: Tensor, network: UDenseResNet) -> Tensor:
    features = padded[None]
    for layer in network.stem:
        features = layer(features, padding=0)
    return features


def _span(present: Tensor, length: int) -> slice:
    """From an even index to an even index, all that is within reach of a `present` one."""
    first, last = present.nonzero()[[0, -1], 0].tolist()
    return slice(max(first - _REACH, 0) // 2 * 2, min((last + _REACH + 2) // 2 * 2, length))


def _in_slabs(image: Tensor, network: UDenseResNet) -> Tensor:
    x, y, z = image.shape[1:]
    image = functional.pad(image, (0, z % 2, 0, y % 2, 0, x % 2))
    brain, padded = (image != 0).any(0), functional.pad(image, (_REACH,) * 6)
    air = network.down[0](_stem(image.new_zeros(len(image), 8, 8, 8), network))
    half = air.expand(-1, -1, *(side // 2 for side in brain.shape)).clone(memory_format=torch.channels_last_3d)
    slabs = []
    for start in range(0, len(brain), _THICKNESS):
        near = brain[max(start - _REACH, 0) : start + _THICKNESS + _REACH].any(0)
        if near.any():
            across = slice(start, min(start + _THICKNESS, len(brain)))
            box = (across, _span(near.any(1), near.shape[0]), _span(near.any(0), near.shape[1]))
            full = _stem(padded[:, *(slice(part.start, part.stop + 2 * _REACH) for part in box)], network)
            half[:, :, *(slice(part.start // 2, part.stop // 2) for part in box)] = network.down[0](full)
            slabs.append((box, _at(full, brain[box])))

    half = functional.pad(network.context(half), (1,) * 6)
    logits = image.new_zeros(*brain.shape, network.head.mix.out_channels)
    last: Any = network.up[0]
    for box, skip in slabs:
        if skip.numel():
            doubled = last.double_size(half[:, :, *(slice(part.start // 2, part.stop // 2 + 2) for part in box)])
            mixed = pointwise(_at(doubled, functional.pad(brain[box], (2,) * 6)), last.mix.weight)
            logits[box][brain[box]] = network.head(mixed + skip)[0, :, :, 0, 0].T.float()
    return logits[:x, :y, :z].permute(3, 0, 1, 2)


def _at(features: Tensor, chosen: Tensor) -> Tensor:
    """`features` (1, C, X, Y, Z) at the `chosen` voxels, as a volume (1, C, N, 1, 1)."""
    rows = features.permute(0, 2, 3, 4, 1).flatten(0, 3).index_select(0, chosen.flatten().nonzero()[:, 0])
    return rows[None, :, None, None].permute(0, 4, 1, 2, 3)
