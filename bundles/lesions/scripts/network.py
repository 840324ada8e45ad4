"""A tile network for lesions and the anatomy around them, and its start in training."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import nn

from brainbundles.errors import UsageError
from brainbundles.networks.weights import load_weights, read_weights
from brainbundles.tiles.network import SlantNet

from .anatomy import CLASSES, LESION


class LesionNet(SlantNet):
    """The U-Net is `slant`'s, so that training can start from what that has learnt about FLAIR."""

    def __init__(
        self, channels: Sequence[int] = (16, 32, 64, 96), hidden: int = 64, start: Sequence[int] = (0, 0, 0)
    ) -> None:
        super().__init__(CLASSES, channels, hidden, prior=False, start=start)
        with torch.no_grad():
            self.fine.bias[LESION] = -3  # lesions are rare


def start_from(network: LesionNet, weights: str | Path | None, device: torch.device) -> nn.Module:
    """`network` with those of the `weights` that fit it: all of this bundle's, or all of `slant`'s but the output."""
    if weights is not None:
        own, given = network.state_dict(), read_weights(weights)
        fitting = {name: value for name, value in given.items() if name in own and value.shape == own[name].shape}
        if any(name.startswith("unet.") and name not in fitting for name in own):
            raise UsageError(f"{weights}: these weights are for another network; name those of lesions or slant")
        network.load_state_dict(fitting, strict=False)
    return load_weights(network, None, device)
