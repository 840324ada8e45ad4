"""The head that scores single voxels of a tile: in torch for training, and as a compiled loop for speed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.kernels.products import COLUMNS

from .head_kernel import score_voxels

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
        return CompiledScorer(self, full, half, quarter)


class CompiledScorer:
    """A scorer of `head` that can also leave out the channels that stand no chance."""

    def __init__(self, head: Head, full: Tensor, half: Tensor, quarter: Tensor) -> None:
        self.shape, self.halves = full.shape[1:], _padded(half.permute(1, 2, 3, 0), 1)
        self.quarters = quarter.permute(1, 2, 3, 0).detach().float().numpy()
        # The largest array by far stays in bfloat16, the upper half of a float32, until some of its rows are wanted.
        rows = full.permute(1, 2, 3, 0).flatten(0, 2)
        packed = full.dtype == torch.bfloat16 and len(full) % COLUMNS == 0
        self.rows = rows.view(torch.uint16).numpy() if packed else _padded(rows, 1)
        self.inner = np.concatenate([_padded(part, 2) for part in head.inner.T.split([len(full), len(half)])])
        self.bias, self.outer = _padded(head.bias, 1), _padded(head.outer, 1).T
        self.slope = cast(float, np.float32(head.slope))  # a Python float would make the loop compute in float64

    def __call__(self, voxels: Tensor) -> Tensor:
        return torch.from_numpy(self.likely(voxels.numpy(), np.inf)[1])

    def likely(self, voxels: np.ndarray, margin: float = 7.5) -> tuple[np.ndarray, np.ndarray]:
        """Some channels (K), and their logits (N, K) at `voxels` (3, N), which should lie close together.

        Left out are the channels whose logit at a quarter is `margin` below the best all around those voxels, but
        never one of the likeliest 32. In slant, what that leaves out holds about 0.02% of the probability.
        """
        if len(voxels) != 3 or voxels.min(initial=0) < 0 or (voxels.max(1, initial=0) >= self.shape).any():
            raise IndexError(f"a voxel lies outside the tile of {list(self.shape)}")  # the loop checks no index
        first, last = (voxels.min(1) // 4 * 4, voxels.max(1)) if voxels.size else np.zeros((2, 3), int)
        half = np.ascontiguousarray(self.halves[tuple(map(slice, first // 2, last // 2 + 2))])
        quarter = self.quarters[tuple(map(slice, first // 4, last // 4 + 2))]
        behind = (quarter.max(3, keepdims=True) - quarter).min((0, 1, 2))
        width = max(-(-int(np.count_nonzero(behind < margin)) // COLUMNS), 2) * COLUMNS
        channels = np.sort(behind.argsort()[:width])
        quarter, outer = (each.take(np.resize(channels, width), -1) for each in (quarter, self.outer))

        rows = self.rows.take(np.ravel_multi_index(tuple(voxels), self.shape), 0)
        rows = np.left_shift(rows, 16, dtype=np.uint32).view(np.float32) if rows.dtype == np.uint16 else rows
        near, logits = np.ascontiguousarray(voxels - first[:, None]), np.empty((len(rows), len(channels)), np.float32)
        score_voxels(rows, half, quarter, self.inner, self.bias, outer, self.slope, near, logits)
        return channels, logits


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
