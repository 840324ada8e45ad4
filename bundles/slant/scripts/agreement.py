"""A loss by which two contrasts of one brain come to agree, in their labels and in their volumes."""

from collections.abc import Callable

import torch
from torch import Tensor

_SHARPNESS = 2.0  # volumes are counted from labels, which sharpened probabilities are nearer to
_ENOUGH_VOXELS = 100


def disagreement(first: Tensor, second: Tensor, weights: Tensor, present: Tensor) -> Tensor:
    """One minus the Dice between two sets of logits (N, C), plus the relative difference of their volumes.

    Both are means over the structures, which count as much as they are `present` (C). `weights` (N) are the voxels'.
    """
    a, b = first.softmax(1), second.softmax(1)
    labels = weights @ (a - b).square() / (weights @ (a.square() + b.square()) + 1e-3)
    a, b = (weights @ (_SHARPNESS * each).softmax(1) for each in (first, second))
    return ((labels + 2 * (a - b).abs() / (a + b + 1e-3)) * present)[1:].sum() / present[1:].sum().clamp(min=1)


def with_agreement(logits: Tensor, target: list[Tensor], loss: Callable[..., Tensor], weight: float) -> Tensor:
    """`loss`, plus `weight` times the disagreement of each two successive patches that have the same truth."""
    (channels, shares, weights), total = target, loss(logits, target)
    for first in range(0, len(logits) - 1, 2):
        if torch.equal(channels[first], channels[first + 1]):
            drawn = torch.bincount(channels[first].flatten(), shares[first].flatten(), logits.shape[-1])
            present = (drawn / _ENOUGH_VOXELS).clamp(max=1)
            apart = disagreement(logits[first], logits[first + 1], weights[first], present)
            total = total + weight * apart / (len(logits) // 2)
    return total
