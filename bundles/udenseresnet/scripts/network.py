"""U-DenseResNet (Basnet, 2020, table 3.2)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from brainbundles.errors import UsageError
from brainbundles.networks.weights import load_weights, read_weights

from .layers import DenseLayer, Downsampler, Normalised, Transition, Upsampler

_WIDTHS = (32, 48, 56, 60, 62)


class UDenseResNet(nn.Module):
    """Logits (B, `classes`, X, Y, Z), background first, for images (B, `inputs`, X, Y, Z) of any size.

    Three buffers say what the weights were trained on: `spacing`, the voxels' size in µm to the right, front and top;
    `filled`, whether every voxel of the brain mask has a label; and `standardised`, whether the images were.
    """

    spacing: Tensor
    filled: Tensor
    standardised: Tensor

    def __init__(self, inputs: int = 1, classes: int = 4, max_pooling: bool = False) -> None:
        super().__init__()
        self.stem = nn.Sequential(Normalised(inputs, 32, 3), Normalised(32, 32, 3), Normalised(32, 32, 3))
        self.down = nn.ModuleList(Downsampler(width, width == 32, max_pooling) for width in _WIDTHS[:-1])
        self.dense = nn.ModuleList(_dense_block(width) for width in _WIDTHS[:-1])
        self.up = nn.ModuleList(Upsampler(_WIDTHS[level + 1], _WIDTHS[level]) for level in range(4))
        self.head = Transition(32, classes, bias=not max_pooling)
        for layer in self.modules():
            if isinstance(layer, nn.Conv3d):
                nn.init.kaiming_normal_(layer.weight)
        self.register_buffer("spacing", torch.tensor([1000, 1000, 1000]))
        self.register_buffer("filled", torch.tensor(True))
        self.register_buffer("standardised", torch.tensor(False))

    def forward(self, image: Tensor) -> Tensor:
        full = self.stem(image)
        return self.head(self.up[0](self.context(self.down[0](full)), full))

    def context(self, features: Tensor) -> Tensor:
        """All between the first downsampler and the last upsampler: 32 channels in, 48 out, at half resolution."""
        return self.deeper(self.dense[0](features))

    def deeper(self, half: Tensor) -> Tensor:
        """`context` without its first dense block."""
        quarter = self.dense[1](self.down[1](half))
        eighth = self.dense[2](self.down[2](quarter))
        sixteenth = self.dense[3](self.down[3](eighth))
        return self.up[1](self.up[2](self.up[3](sixteenth, eighth), quarter), half)


def _dense_block(width: int) -> nn.Sequential:
    layers = [DenseLayer(width + 16 * number) for number in range(4)]
    return nn.Sequential(*layers, nn.Dropout(0.0), Transition(width + 64, (width + 64) // 2))


def start_from(
    network: UDenseResNet,
    weights: str | None,
    same_labels: bool,
    spacing: Sequence[float],
    filled: bool,
    standardise: bool,
    dropout: float,
    settle: int | None,
    device: torch.device,
) -> nn.Module:
    """`network` as training begins, for voxels of `spacing` mm. For other labels, `weights` give all but the head.

    Batch statistics are fixed once they have seen `settle` batches: those of one small patch are not a brain's.
    """
    if len(spacing) != 3 or not all(0.3 <= side <= 5 for side in spacing):
        raise UsageError(f"spacing takes three sizes from 0.3 to 5 mm, to the right, front and top, not {spacing}")
    if weights and not same_labels:
        general = {name: value for name, value in read_weights(weights).items() if not name.startswith("head.mix")}
        network.load_state_dict(general, strict=False)
    load_weights(network, weights if same_labels else None, device)
    network.spacing.copy_(torch.tensor([round(1000 * side) for side in spacing]))
    network.filled.fill_(filled)
    network.standardised.fill_(standardise)
    for layer in network.modules():
        if isinstance(layer, nn.Dropout):
            layer.p = dropout

    def fix_statistics(*_: object) -> None:
        for layer in network.modules():
            if isinstance(layer, nn.BatchNorm3d) and layer.num_batches_tracked >= settle:  # type: ignore[operator]
                layer.eval()

    if settle is not None:
        network.register_forward_pre_hook(fix_statistics)
    return network
