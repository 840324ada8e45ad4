"""A ReLU and a 3 × 3 × 3 convolution in one, for float32 on a CPU, where torch has no Winograd convolution."""

import os
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from ..kernels import winograd
from ..kernels.products import COLUMNS
from ..kernels.threads import on_threads

SWITCH = "BRAINBUNDLES_WINOGRAD"  # 0 in this environment variable leaves every convolution to torch
_FILTER = torch.from_numpy(reduce(np.kron, [winograd.FILTER] * 3)).float()


def _suits(x: Tensor, weight: Tensor, bias: Tensor) -> bool:
    """Whether the kernels, which check nothing, can take `x`. Exporters must see torch's operations."""
    if os.environ.get(SWITCH, "").lower() in ("0", "false", "no", "off"):
        return False
    if torch.jit.is_tracing() or torch.compiler.is_compiling() or torch.is_autocast_enabled("cpu"):
        return False
    plain = all(part.is_cpu and part.dtype == torch.float32 for part in (x, weight, bias))
    outputs, inputs, *sides = weight.shape
    fits = x.ndim == 5 and x.numel() > 0 and x.shape[1] == inputs and bias.shape == (outputs,) and sides == [3, 3, 3]
    return plain and fits and inputs % COLUMNS == outputs % COLUMNS == 0


def convolve_rectified(layer: nn.Conv3d, x: Tensor) -> Tensor:
    """`layer(x.relu())`. The kernels take a padded 3 × 3 × 3 layer with a bias and no hook, and torch any other."""
    is_hooked = layer._forward_hooks or layer._forward_pre_hooks or layer._backward_hooks
    geometry = (layer.stride, layer.padding, layer.dilation, layer.groups, layer.padding_mode)
    is_usual = geometry == ((1, 1, 1), (1, 1, 1), (1, 1, 1), 1, "zeros") and not is_hooked
    if not is_usual or layer.bias is None or not _suits(x, layer.weight, layer.bias):
        return layer(x.relu())
    return _Convolution.apply(x.as_subclass(Tensor), layer.weight, layer.bias)


def convolve_positive(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """A 3 × 3 × 3 convolution, padded with zeros, of an `x` that has passed a ReLU."""
    if not _suits(x, weight, bias):
        return torch.conv3d(x, weight, bias, 1, 1)
    return _Convolution.apply(x.as_subclass(Tensor), weight, bias)


def _volume(x: Tensor) -> np.ndarray:
    return x.detach().permute(0, 2, 3, 4, 1).contiguous().numpy()


def _shares(volume: np.ndarray) -> list[np.ndarray]:
    """The corners of the cubes that cover `volume`, in a share for each thread."""
    axes = [np.arange(len(volume)), *(np.arange(0, side, winograd.SIDE) for side in volume.shape[1:4])]
    corners = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 4)
    return np.array_split(corners, min(torch.get_num_threads(), len(corners) // 32 + 1))


def _convolve(x: Tensor, floor: float, weight: Tensor, bias: Tensor) -> Tensor:
    outputs, inputs = weight.shape[:2]
    filters = (_FILTER @ weight.detach().permute(2, 3, 4, 1, 0).reshape(27, -1)).view(-1, inputs, outputs).numpy()
    volume, offsets = _volume(x), bias.detach().contiguous().numpy()
    shape = (len(x), outputs, *x.shape[2:])
    out = torch.empty(shape, dtype=x.dtype, device=x.device, memory_format=torch.channels_last_3d)
    target = _volume(out)
    on_threads(lambda share: winograd.convolve(volume, floor, filters, offsets, share, target), _shares(volume))
    return out


class _Convolution(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        context.save_for_backward(x, weight)
        return _convolve(x, 0.0, weight, bias)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x, weight = context.saved_tensors
        gradient = gradient.contiguous(memory_format=torch.channels_last_3d)
        volume, given = _volume(x), _volume(gradient)
        of_rectified = _convolve(gradient, -np.inf, weight.flip(2, 3, 4).transpose(0, 1), x.new_zeros(x.shape[1]))
        parts = on_threads(lambda share: winograd.filter_gradient(volume, 0.0, given, share), _shares(volume))
        of_weight = (_FILTER.T @ torch.from_numpy(reduce(np.add, parts))).view(3, 3, 3, x.shape[1], -1)
        of_bias = torch.from_numpy(given).flatten(0, 3).sum(0)
        return torch.ops.aten.threshold_backward(of_rectified, x, 0), of_weight.permute(4, 3, 0, 1, 2), of_bias
