"""Losses at the sampled voxels of a batch.

`logits` is (B, N, C), and `target` is `(channels, shares, weights)` as `TilePatches` gives them.
"""

import torch
from torch import Tensor


def _dice(log_probabilities: Tensor, channels: Tensor, shares: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Each structure's Dice (equation 1), weighted back to the true sizes, and the number of its voxels drawn."""

    def by_channel(values: Tensor) -> Tensor:
        return values.new_zeros(log_probabilities.shape[1]).index_add(0, channels.flatten(), values.flatten())[1:]

    probabilities = log_probabilities.exp()
    overlap = by_channel(probabilities.gather(1, channels) * shares * weights[:, None])
    sizes = by_channel(shares * weights[:, None]) + (weights @ probabilities)[1:]
    return 2 * overlap / (sizes + 1e-3), by_channel(shares)


def dice_loss(logits: Tensor, target: list[Tensor]) -> Tensor:
    """One minus the mean Dice of all structures, without background (equation 2)."""
    dice, _ = _dice(logits.flatten(0, 1).log_softmax(1), *(part.flatten(0, 1) for part in target))
    return 1 - dice.mean()


def sampled_loss(logits: Tensor, target: list[Tensor], favour: float = 0.25) -> Tensor:
    """Cross-entropy, which keeps the sampling's favour for small structures to the power `favour`, plus Dice.

    Dice leaves out the structures that barely reach into the batch.
    """
    channels, shares, weights = (part.flatten(0, 1) for part in target)
    log_probabilities = logits.flatten(0, 1).log_softmax(1)
    counts = weights ** (1 - favour)
    cross_entropy = -((log_probabilities.gather(1, channels) * shares).sum(1) * counts).sum() / counts.sum()
    dice, drawn = _dice(log_probabilities, channels, shares, weights)
    present = (drawn / 40).clamp(max=1)
    return cross_entropy + ((1 - dice) * present).sum() / torch.clamp(present.sum(), min=1)
