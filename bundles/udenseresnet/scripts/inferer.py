"""Running the network on a brain: in one pass and little memory, or in the paper's windows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from monai.inferers import Inferer, sliding_window_inference
from torch import Tensor
from torch.nn import functional

from brainbundles.kernels.threads import on_threads, pieces
from brainbundles.networks.device import autocast

from .doubling_kernel import doubled_at
from .layers import cubic, pointwise
from .network import UDenseResNet

_THICKNESS = 24
_REACH = 3  # of the three convolutions at full resolution
_INNER = np.s_[..., 1:-1, 1:-1, 1:-1]  # what is right of `_stem`'s features, once they are halved
_CACHED = 2**13  # voxels


class SlabInferer(Inferer):
    """The network's logits where the image is not 0, and 0 elsewhere.

    The layers at full resolution cost half of the time and most of the memory. They run a slab at a time,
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
    """The features of an image (C, X, Y, Z), less its outermost voxels. Those of the next two are not right."""
    first: Any = network.stem[0]
    weight, bias = first.folded()
    # With so few inputs, a matrix product takes a quarter of the convolution's time.
    windows = padded.unfold(1, 3, 1).unfold(2, 3, 1).unfold(3, 3, 1).permute(0, 4, 5, 6, 1, 2, 3).flatten(0, 3)
    rows = torch.addmm(bias, windows.flatten(1).T, weight.flatten(1).T).relu_()
    return network.stem[1:](_volume(rows, windows.shape[1:]))


def _rows(features: Tensor) -> Tensor:
    """Features (1, C, X, Y, Z) as a row for each voxel."""
    return features.permute(0, 2, 3, 4, 1).flatten(0, 3)


def _volume(rows: Tensor, shape: Sequence[int] = (-1, 1, 1)) -> Tensor:
    return rows.unflatten(0, shape)[None].permute(0, 4, 1, 2, 3)


def _dense(features: Tensor, block: Any) -> Tensor:
    """`block(features)`, with the 1³ layers on as many voxels at a time as stay in the processor's cache."""
    *layers, _, transition = block
    parts, shape = [_rows(features)], features.shape[2:]

    def mixed(mix: Callable[[Tensor], Tensor], width: int) -> Tensor:
        out = features.new_empty(shape.numel(), width)
        for some in pieces(len(out), _CACHED):
            out[some] = _rows(mix(_volume(torch.cat([part[some] for part in parts], 1))))
        return _volume(out, shape)

    for layer in layers:
        parts.append(_rows(cubic(mixed(layer.narrowed, layer.grow.in_channels), layer.grow.weight, None)))
    return mixed(transition, transition.mix.out_channels)


def _in_pairs(half: Tensor) -> np.ndarray:
    """Features (1, C, X, Y, Z) for `doubled_at`. Of the two inputs of each output, all the first ones come first."""
    pairs = half[0].detach().permute(1, 2, 3, 0).unflatten(3, (-1, 2)).transpose(3, 4).flatten(3)
    return functional.pad(pairs.float().cpu(), (0, 0, *[1] * 6)).contiguous().numpy()


def _doubled_at(half: np.ndarray, layer: Any, voxels: Tensor) -> Tensor:
    """What the upsampler `layer` makes of `half`, from `_in_pairs`, at `voxels`: a volume (1, C, N, 1, 1)."""
    weight, bias = (part.detach().float().cpu() for part in layer.folded())
    taps, places = weight.permute(2, 3, 4, 1, 0).flatten(3).contiguous().numpy(), voxels.cpu().contiguous().numpy()
    sums = np.zeros((len(places), half.shape[-1]), np.float32)
    on_threads(lambda part: doubled_at(half, taps, places[part], sums[part]), pieces(len(places), 2**15))
    return _volume(torch.add(*torch.from_numpy(sums).chunk(2, 1)).add_(bias).relu_().to(voxels.device))


def _span(present: Tensor, length: int) -> slice:
    """From an even index to an even index, all that is within reach of a `present` one."""
    first, last = present.nonzero()[[0, -1], 0].tolist()
    return slice(max(first - _REACH, 0) // 2 * 2, min((last + _REACH + 2) // 2 * 2, length))


def _in_slabs(image: Tensor, network: UDenseResNet) -> Tensor:
    x, y, z = image.shape[1:]
    image = functional.pad(image, (0, z % 2, 0, y % 2, 0, x % 2))
    brain, padded = (image != 0).any(0), functional.pad(image, (_REACH,) * 6)
    air = network.down[0](_stem(image.new_zeros(len(image), 8, 8, 8), network))[_INNER]
    half = air.expand(-1, -1, *(side // 2 for side in brain.shape)).clone(memory_format=torch.channels_last_3d)
    slabs = []
    for start in range(0, len(brain), _THICKNESS):
        near = brain[max(start - _REACH, 0) : start + _THICKNESS + _REACH].any(0)
        if near.any():
            across = slice(start, min(start + _THICKNESS, len(brain)))
            box = (across, _span(near.any(1), near.shape[0]), _span(near.any(0), near.shape[1]))
            full = _stem(padded[:, *(slice(part.start, part.stop + 2 * _REACH) for part in box)], network)
            half[:, :, *(slice(part.start // 2, part.stop // 2) for part in box)] = network.down[0](full)[_INNER]
            slabs.append((box, _at(full, functional.pad(brain[box], (2,) * 6))))

    half = _dense(half, network.dense[0])
    coarse = _in_pairs(network.deeper(half))
    del half
    logits = image.new_zeros(*brain.shape, network.head.mix.out_channels)
    last: Any = network.up[0]
    for box, skip in slabs:
        if skip.numel():
            voxels = brain[box].nonzero() + torch.tensor([part.start for part in box], device=brain.device)
            mixed = pointwise(_doubled_at(coarse, last.double_size, voxels), last.mix.weight)
            logits[box][brain[box]] = network.head(mixed + skip)[0, :, :, 0, 0].T.float()
    return logits[:x, :y, :z].permute(3, 0, 1, 2)


def _at(features: Tensor, chosen: Tensor) -> Tensor:
    """`features` (1, C, X, Y, Z) at the `chosen` voxels, as a volume (1, C, N, 1, 1)."""
    return _volume(_rows(features).index_select(0, chosen.flatten().nonzero()[:, 0]))
