"""Cross-entropy plus Dice, at the sampled voxels of a batch."""

import torch
from torch import Tensor


def sampled_loss(logits: Tensor, target: list[Tensor]) -> Tensor:
    """`logits` is (B, N, C); `target` is `(channels, shares, weights)` as `TilePatches` gives them.

    Dice (equations 1 and 2, without background) is weighted back to the structures' true sizes, and leaves out
    structures that barely reach into the batch. Cross-entropy keeps a little of the favour for small structures.
    """
    channels, shares, weights = (part.flatten(0, 1) for part in target)
    log_probabilities = logits.flatten(0, 1).log_softmax(1)
    at_truth = log_probabilities.gather(1, channels)
    favour = weights**0.75
    cross_entropy = -((at_truth * shares).sum(1) * favour).sum() / favour.sum()

    def by_channel(values: Tensor) -> Tensor:
        return logits.new_zeros(logits.shape[-1]).index_add(0, channels.flatten(), values.flatten())[1:]

    overlap = by_channel(at_truth.exp() * shares * weights[:, None])
    sizes = by_channel(shares * weights[:, None]) + (weights @ log_probabilities.exp())[1:]
    present = (by_channel(shares) / 40).clamp(max=1)
    dice = 2 * overlap / (sizes + 1e-3)
    return cross_entropy + ((1 - dice) * present).sum() / torch.clamp(present.sum(), min=1)
