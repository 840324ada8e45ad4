"""Dropout for the U-Net's coarse levels, which would otherwise learn the few training brains by heart."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.errors import UsageError
from brainbundles.networks.unet import ResidualBlock, ResidualUNet


def with_dropout(network: nn.Module, share: float) -> nn.Module:
    """`network`, whose residual blocks from the third level on lose a `share` of the channels that they add.

    That happens only while gradients are taken. The weights file stays as it is without dropout.
    """
    if not 0 <= share < 1:
        raise UsageError(f"dropout is a share from 0 to under 1, not {share!r}")

    def drop(_: nn.Module, inputs: tuple[Tensor], output: Tensor) -> Tensor:
        return inputs[0] + functional.dropout3d(output - inputs[0], share) if torch.is_grad_enabled() else output

    for unet in (each for each in network.modules() if share and isinstance(each, ResidualUNet)):
        for level in (*unet.encode[1:], *unet.deepen[1:], *unet.decode[1:]):
            for block in level.modules():
                if isinstance(block, ResidualBlock):
                    block.register_forward_hook(drop)
    return network
