"""The head that scores single voxels of a tile: in torch for training, and as a compiled loop for speed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..kernels.head import score_voxels
from ..kernels.products import COLUMNS

Scorer = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Head:
    """Two layers, with a ReLU of `slope` between them. `inner` (H, C) takes a voxel's features; `outer` is (K, H).

    A scorer is made from a tile's features (C, X, Y, Z) at `full` and at `half` resolution, and the logits at a
    `quarter`, to which the head adds. It gives the logits (N, K) of voxels (3, N).
    """

    inner: Tensor
    bias: Tensor
    outer: Tensor
    slope: float

    def scorer(self, full: Tensor, half: Tensor, quarter: Tensor) -> Scorer:
        rows, strides = full.permute(1, 2, 3, 0).flatten(0, 2), (full.shape[2] * full.shape[3], full.shape[3], 1)
        at_half, at_quarter = _Interpolator(half, 2), _Interpolator(quarter, 4)

        def score(voxels: Tensor) -> Tensor:
            features = torch.cat([rows.index_select(0, _flat(voxels, strides)).float(), at_half(voxels)], 1)
            hidden = functional.leaky_relu_(functional.linear(features, self.inner, self.bias), self.slope)
            return torch.addmm(at_quarter(voxels), hidden, self.outer.T)

        return score

    def compiled_scorer(self, full: Tensor, half: Tensor, quarter: Tensor) -> Scorer:
        """The same on a CPU, without gradients."""
        halves, quarters = (_padded(level.permute(1, 2, 3, 0), 1) for level in (half, quarter))
        # The largest array by far stays in bfloat16, the upper half of a float32, until some of its rows are wanted.
        packed = full.dtype == torch.bfloat16 and len(full) % COLUMNS == 0
        volume = full.permute(1, 2, 3, 0)
        own = volume.flatten(0, 2).view(torch.uint16).numpy() if packed else _padded(volume, 1)
        inner = np.concatenate([_padded(part, 2) for part in self.inner.T.split([len(full), len(half)])])
        bias, outer = _padded(self.bias, 1), _padded(self.outer.T, 2)
        slope = cast(float, np.float32(self.slope))  # a Python float would make the loop compute in float64
        shape, classes = np.array(full.shape[1:]), len(quarter)

        def score(voxels: Tensor) -> Tensor:
            indices, logits = np.ascontiguousarray(voxels.numpy()), np.empty((voxels.shape[1], classes), np.float32)
            # The loop checks no index.
            if len(indices) != 3 or indices.min(initial=0) < 0 or (indices.max(1, initial=0) >= shape).any():
                raise IndexError(f"a voxel lies outside the tile of {shape.tolist()}")
            features = own
            if packed:
                rows = own.take(np.ravel_multi_index(tuple(indices), shape.tolist()), 0)
                features = np.left_shift(rows, 16, dtype=np.uint32).view(np.float32)
            score_voxels(features, halves, quarters, inner, bias, outer, slope, indices, logits)
            return torch.from_numpy(logits)

        return score


def _padded(values: Tensor, axes: int) -> np.ndarray:
    """`values`, with zeros that make the last `axes` sides multiples of `COLUMNS`."""
    widths = [width for side in reversed(values.shape[-axes:]) for width in (0, -side % COLUMNS)]
    return (functional.pad(values, widths) if any(widths) else values).detach().float().contiguous().numpy()


class _Interpolator:
    """Trilinear interpolation of features (C, X, Y, Z), whose voxel `j` lies at `step * j`, at whole voxels."""

    def __init__(self, features: Tensor, step: int) -> None:
        padded = functional.pad(features[None].float(), (0, 1) * 3, "replicate")[0]
        self.rows, self.step = padded.permute(1, 2, 3, 0).reshape(-1, len(features)).contiguous(), step
        self.strides = (padded.shape[2] * padded.shape[3], padded.shape[3], 1)
        corners = torch.tensor(list(product((0, 1), repeat=3)), device=features.device)
        places = torch.tensor(list(product(range(step), repeat=3)), device=features.device)[:, None] / step
        self.weights = torch.where(corners > 0, places, 1 - places).prod(-1)
        self.offsets = _flat(corners.T, self.strides)

    def __call__(self, voxels: Tensor) -> Tensor:
        cells = _flat(voxels >> (self.step.bit_length() - 1), self.strides)
        weights = self.weights.index_select(0, _flat(voxels & (self.step - 1), (self.step**2, self.step, 1)))
        return functional.embedding_bag(
            cells[:, None] + self.offsets, self.rows, mode="sum", per_sample_weights=weights
        )


def _flat(voxels: Tensor, strides: Sequence[int]) -> Tensor:
    return voxels[0] * strides[0] + voxels[1] * strides[1] + voxels[2] * strides[2]
