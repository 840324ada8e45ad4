"""The paper's three losses."""

from torch import Tensor

from brainbundles.errors import UsageError

_WEIGHTS = {"cross_entropy": (1.0, 0.0), "dice": (0.0, 1.0), "both": (0.5, 1.0)}


class TissueLoss:
    """Cross-entropy, one minus the mean Dice, or half the first plus the second, within the brain.

    The paper's equation 4.2 has the sum of the labels' Dice where this has their mean.
    The target (B, C, X, Y, Z) holds each channel's share of a voxel, and only zeros outside the brain.
    """

    def __init__(self, name: str = "both") -> None:
        if name not in _WEIGHTS:
            raise UsageError(f"loss_name takes {', '.join(_WEIGHTS)}, not '{name}'")
        self.weights = _WEIGHTS[name]

    def __call__(self, logits: Tensor, target: Tensor) -> Tensor:
        log_probabilities, shares = logits.transpose(0, 1).flatten(1).log_softmax(0), target.transpose(0, 1).flatten(1)
        brain, probabilities, sizes = shares.sum(0), log_probabilities.exp(), shares.sum(1)
        cross_entropy = -(log_probabilities * shares).sum() / brain.sum()
        dice = 2 * (probabilities * shares).sum(1) / (probabilities @ brain + sizes + 1e-3)
        # A label that barely reaches into the batch would swamp the gradient with its few voxels.
        present = (sizes[1:] / 1000).clamp(max=1)
        missed = ((1 - dice[1:]) * present).sum() / present.sum().clamp(min=1e-6)
        return self.weights[0] * cross_entropy + self.weights[1] * missed
