"""The loss at the sampled voxels of a batch."""

import torch
from torch import Tensor
from torch.nn import functional

from .anatomy import LESION, UNKNOWN


def lesion_loss(logits: Tensor, target: list[Tensor], anatomy: float = 0.3, slack: float = 40.0) -> Tensor:
    """Cross-entropy and Dice for lesion or not, plus `anatomy` times the cross-entropy among the other channels.

    `logits` is (B, N, C), and `target` is `(shares, channels, weights)` as `LesionPatches` gives them. Dice is taken
    in each patch, so that a small load counts as much as a large one. `slack`, in mm³, keeps it defined without any.
    """
    shares, channels, weights = target
    healthy = logits[..., :LESION]
    odds = logits[..., LESION] - healthy.logsumexp(-1)
    found = odds.sigmoid()
    overlap, sizes = (2 * found * shares * weights).sum(1), ((found + shares) * weights).sum(1)
    dice = ((overlap + slack) / (sizes + slack)).mean()
    counts = weights.sqrt()
    entropy = (
        functional.binary_cross_entropy_with_logits(odds, shares, reduction="none") * counts
    ).sum() / counts.sum()
    known = torch.where(channels < LESION, channels, UNKNOWN).flatten()
    named = functional.cross_entropy(healthy.flatten(0, 1), known, ignore_index=UNKNOWN, reduction="none")
    return 1 - dice + 4 * entropy + anatomy * (named * counts.flatten()).sum() / counts.sum()
