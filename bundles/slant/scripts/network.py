"""One U-Net for all tiles, which knows where in the box a tile lies."""

from collections.abc import Callable, Sequence
from itertools import product

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.engine.weights import load_weights, read_weights
from brainbundles.grid import MNI_BOX
from brainbundles.networks import ResidualUNet, convolution

PRIOR_STEP = 4
PRIOR_RANKS = 8
# A label that the atlas has never seen at a place is unlikely there, not impossible.
PRIOR_FLOOR = 3e-4
_GENERAL = ("unet.", "locate.", "hidden.")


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


class SlantNet(nn.Module):
    """Scores `classes` channels, background included, for tiles of the 1 mm MNI box.

    Box coordinates join the U-Net at its second level, and the atlas prior at its third. A small head scores single
    voxels from three levels' features, plus the log prior: scoring every voxel would cost more than the U-Net.
    """

    prior_channels: Tensor
    prior_values: Tensor
    reach: Tensor

    def __init__(self, classes: int, channels: Sequence[int] = (16, 32, 64, 96), hidden: int = 64) -> None:
        super().__init__()
        self.classes = classes
        self.unet = ResidualUNet(channels)
        self.locate = convolution(3, channels[1], 1, gain=0.3)
        self.embed_prior = nn.Conv3d(classes, channels[2], 1, bias=False)
        self.coarse = convolution(channels[2], classes, 1, gain=0.05)
        self.hidden = nn.Linear(channels[0] + channels[1], hidden)
        self.fine = nn.Linear(hidden, classes)
        nn.init.normal_(self.embed_prior.weight, std=0.3)
        cells = (PRIOR_RANKS, *MNI_BOX.coarser(PRIOR_STEP).shape)
        self.register_buffer("prior_channels", torch.zeros(cells, dtype=torch.int16))
        self.register_buffer("prior_values", torch.zeros(cells))
        # Trained on mirrored tiles, the network has seen the box up to this first index only.
        self.register_buffer("reach", torch.tensor(MNI_BOX.shape[0]))

    def set_prior(self, prior: Tensor) -> None:
        """Keeps the likeliest channels of `prior` (C, 40, 48, 40), whose cell `j` lies at box voxel `4 * j`."""
        values, channels = prior.topk(min(PRIOR_RANKS, self.classes), dim=0)
        self.prior_values.zero_()[: len(values)] = values.half()
        self.prior_channels.zero_()[: len(values)] = channels

    def forward(self, tiles: Tensor, starts: Tensor | None = None, voxels: Tensor | None = None) -> Tensor:
        """Logits (B, N, C) at `voxels` (B, 3, N) of `tiles` (B, 1, X, Y, Z), or (B, C, X, Y, Z) without `voxels`.

        `starts` (B, 3) holds each tile's first voxel in the box, in multiples of 4; without it, the box's corner.
        """
        corners = [[0, 0, 0]] * len(tiles) if starts is None else starts.tolist()
        every = torch.arange(self.classes, device=tiles.device)
        scorers = [self.scorer(tile, corner, every) for tile, corner in zip(tiles, corners, strict=True)]
        if voxels is not None:
            return torch.stack([score(chosen) for score, chosen in zip(scorers, voxels, strict=True)])
        everywhere = torch.ones(tiles.shape[2:], device=tiles.device).nonzero().T
        return torch.stack([score(everywhere).T.reshape(-1, *tiles.shape[2:]) for score in scorers])

    def channels_in(self, start: Sequence[int], shape: Sequence[int]) -> Tensor:
        """The channels that the prior knows anywhere in a tile: about half of all, in an eighth of the brain."""
        return self._prior(start, shape).sum((1, 2, 3)).nonzero()[:, 0]

    def scorer(self, tile: Tensor, start: Sequence[int], channels: Tensor) -> Callable[[Tensor], Tensor]:
        """Runs the U-Net on one tile (1, X, Y, Z). The result gives logits (N, `channels`) for voxels (3, N)."""
        shape = tile.shape[1:]
        prior = self._prior(start, shape)[None]
        axes = [
            (first + torch.arange(0, side, 2, device=tile.device)) * 2 / (length - 1) - 1
            for first, side, length in zip(start, shape, MNI_BOX.shape, strict=True)
        ]
        coordinates = torch.stack(torch.meshgrid(*axes, indexing="ij"), -1).permute(3, 0, 1, 2)[None]
        joined = {1: self.locate(coordinates), 2: self.embed_prior(prior.sqrt())}
        full, half, quarter, *_ = self.unet(tile[None], joined)
        rows = full[0].permute(1, 2, 3, 0).reshape(-1, full.shape[1])
        at_half = _Interpolator(half[0], 2)
        coarse = self.coarse(quarter.relu()) + (prior + PRIOR_FLOOR).log() + self.fine.bias.view(-1, 1, 1, 1)
        at_quarter, weight = _Interpolator(coarse[0, channels], PRIOR_STEP), self.fine.weight[channels].T

        def score(voxels: Tensor) -> Tensor:
            own = rows.index_select(0, _flat(voxels, (shape[1] * shape[2], shape[2], 1))).float()
            hidden = self.hidden(torch.cat([own, at_half(voxels)], 1)).relu_()
            return torch.addmm(at_quarter(voxels), hidden, weight)

        return score

    def _prior(self, start: Sequence[int], shape: Sequence[int]) -> Tensor:
        x, y, z = (slice(a // PRIOR_STEP, (a + side) // PRIOR_STEP) for a, side in zip(start, shape, strict=True))
        values = self.prior_values[:, x, y, z].permute(1, 2, 3, 0)
        channels = self.prior_channels[:, x, y, z].permute(1, 2, 3, 0).long()
        return values.new_zeros(*values.shape[:3], self.classes).scatter_add_(3, channels, values).permute(3, 0, 1, 2)


def start_from(network: SlantNet, weights: str | None, same_labels: bool, device: torch.device) -> nn.Module:
    """`network` as training begins. For other labels than those of `weights`, it takes what is not about labels."""
    if weights is None or same_labels:
        return load_weights(network, weights, device)
    general = {name: value for name, value in read_weights(weights).items() if name.startswith(_GENERAL)}
    network.load_state_dict(general, strict=False)
    return load_weights(network, None, device)
