"""Equations 6 to 9. Logits are (B, N, C), and Z is the sum of their exponentials at a voxel.

Sums over a tile's voxels are divided by their number: otherwise the weight α would mean nothing beside them.
"""

from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor
from torch.nn import functional


def unlabelled_loss(logits: Tensor) -> Tensor:
    """−log(Z / (Z + 1)), equation 6."""
    return functional.softplus(-logits.logsumexp(-1)).mean()


def fake_loss(logits: Tensor) -> Tensor:
    """−log(1 / (Z + 1)), equation 7."""
    return functional.softplus(logits.logsumexp(-1)).mean()


def feature_matching_loss(real: Tensor, fake: Tensor) -> Tensor:
    """Equation 9 for features (B, F, X, Y, Z). A batch is small, so the expectation is over places as well as tiles."""
    return (real.mean((0, 2, 3, 4)) - fake.mean((0, 2, 3, 4))).square().sum()


class GanLoss:
    """The discriminator's loss (equation 8) plus the generator's, for the output of `Adversaries`."""

    def __init__(self, labelled_loss: Callable[[Tensor, Any], Tensor], alpha: float = 15.0) -> None:
        self.labelled_loss, self.alpha = labelled_loss, alpha

    def __call__(self, output: Mapping[str, Tensor], target: Any) -> Tensor:
        labelled = self.alpha * self.labelled_loss(output["labelled"], target)
        discriminator = labelled + unlabelled_loss(output["unlabelled"]) + fake_loss(output["fake"])
        return discriminator + feature_matching_loss(output["real_features"], output["fake_features"])
