"""A U-Net for the tiles of the MNI box, which scores single voxels. SLANT and its GAN differ in the U-Net.

What `forward` runs without `voxels` is exported, so it must compile as TorchScript.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.networks.unet import ResidualUNet, convolution

from .voxel_head import Head, Scorer

PRIOR_STEP = 4
PRIOR_RANKS = 8
# A label that the atlas has never seen at a place is unlikely there, not impossible.
PRIOR_FLOOR = 3e-4
if TYPE_CHECKING:
    Shape = Sequence[int]
else:  # TorchScript knows no Sequence
    Shape = list[int]


def _finer(features: Tensor, step: int) -> Tensor:
    """A batch (B, C, X, Y, Z), whose voxel `j` lies at `step * j`, interpolated at every voxel."""
    x, y, z = [step * side for side in features.shape[2:]]
    padded = functional.pad(features.float(), [0, 1, 0, 1, 0, 1], "replicate")
    finer = functional.interpolate(padded, [x + 1, y + 1, z + 1], mode="trilinear", align_corners=True)
    return finer[:, :, :x, :y, :z]


def _batch(volumes: list[Tensor]) -> Tensor:
    """Volumes (X, Y, Z, C) as a batch (B, C, X, Y, Z) that keeps its channels last."""
    return (torch.stack(volumes) if len(volumes) > 1 else volumes[0][None]).permute(0, 4, 1, 2, 3)


def _volumes(batch: Tensor) -> list[Tensor]:
    """The volumes (C, X, Y, Z) of a batch. Their gradients keep the channels last, which saves a fifth of a step."""
    return [volume.permute(3, 0, 1, 2) for volume in batch.permute(0, 2, 3, 4, 1).unbind()]


def box_shape(voxel_size: int) -> tuple[int, ...]:
    """The MNI box in voxels of `voxel_size` mm."""
    if voxel_size not in (1, 2, 4):
        raise UsageError(f"voxel_size is 1, 2 or 4, not {voxel_size!r}")
    return MNI_BOX.coarser(voxel_size).shape


class TileNet(nn.Module):
    """Scores `classes` channels, background included, for tiles of the MNI box in voxels of `voxel_size` mm.

    `unet(image, joined)` gives features of `channels` at each level, as `ResidualUNet` does. With `location`, the
    box's coordinates join it at its second level; with `prior`, the atlas prior joins its third, and the logits.
    A small head, whose ReLUs have `slope`, scores single voxels from three levels' features: scoring every voxel would
    cost more than the U-Net. `standardise` takes each tile's mean and standard deviation out of it.
    `start` is where in the box tiles lie unless a call says so: an ONNX file has no input but the tile.
    """

    __constants__ = ("prior_step", "prior_floor")
    prior_step, prior_floor = PRIOR_STEP, PRIOR_FLOOR
    prior_channels: Tensor
    prior_values: Tensor
    reach: Tensor

    def __init__(
        self,
        unet: nn.Module,
        classes: int,
        channels: Sequence[int],
        hidden: int,
        voxel_size: int = 1,
        location: bool = True,
        prior: bool = True,
        standardise: bool = False,
        slope: float = 0.0,
        start: Sequence[int] = (0, 0, 0),
    ) -> None:
        super().__init__()
        self.classes, self.voxel_size, self.box = classes, voxel_size, list(box_shape(voxel_size))
        self.standardise, self.slope, self.start = standardise, slope, list(start)
        self.unet = unet
        self.locate = convolution(3, channels[1], 1, gain=0.3) if location else None
        self.embed_prior = nn.Conv3d(classes, channels[2], 1, bias=False) if prior else None
        self.coarse = convolution(channels[2], classes, 1, gain=0.05)
        self.hidden = nn.Linear(channels[0] + channels[1], hidden)
        self.fine = nn.Linear(hidden, classes)
        if self.embed_prior:
            nn.init.normal_(self.embed_prior.weight, std=0.3)
            cells = (PRIOR_RANKS, *(side // PRIOR_STEP for side in self.box))
            self.register_buffer("prior_channels", torch.zeros(cells, dtype=torch.int16))
            self.register_buffer("prior_values", torch.zeros(cells))
        # Trained on mirrored tiles, the network has seen the box up to this first index only.
        self.register_buffer("reach", torch.tensor(self.box[0]))

    def begin_training(self, prior: Tensor, reach: int) -> None:
        """Unless it has a prior, keeps the likeliest channels of `prior`, whose cell `j` lies at box voxel `4 * j`."""
        self.reach.fill_(reach)
        if self.embed_prior and not self.prior_values.any():
            values, channels = prior.topk(min(PRIOR_RANKS, self.classes), dim=0)
            self.prior_values[: len(values)] = values.half()
            self.prior_channels[: len(values)] = channels

    def forward(self, tiles: Tensor, starts: Tensor | None = None, voxels: Tensor | None = None) -> Tensor:
        """Logits (B, N, C) at `voxels` (B, 3, N) of `tiles` (B, 1, X, Y, Z), or (B, C, X, Y, Z) without `voxels`.

        `starts` (B, 3) holds each tile's first voxel in the box, in multiples of 4; without it, all lie at `start`.
        """
        corners = [self.start for _ in range(tiles.shape[0])]
        if starts is not None:
            corners = torch.jit.annotate(list[list[int]], starts.tolist())
        return self._everywhere(tiles, corners) if voxels is None else self._at(tiles, corners, voxels)

    @torch.jit.unused
    def _at(self, tiles: Tensor, starts: list[list[int]], voxels: Tensor) -> Tensor:
        scorers = map(self._head(self.fine.weight).scorer, *map(_volumes, self._levels(tiles, starts)))
        return torch.stack([score(chosen) for score, chosen in zip(scorers, voxels, strict=True)])

    def _everywhere(self, tiles: Tensor, starts: list[list[int]]) -> Tensor:
        shape = list(tiles.shape[2:])
        for start in starts:
            for axis in range(3):
                first, side = start[axis], shape[axis]
                if first % self.prior_step != 0 or side % 8 != 0 or first < 0 or first + side > self.box[axis]:
                    rule = "its start must be multiples of 4, and its sides of 8"
                    raise UsageError(f"a tile of {shape} at {start} does not fit the box of {self.box}; {rule}")
        full, half, coarse = self._levels(tiles, starts)
        features = torch.cat([full.float(), _finer(half, 2)], 1).permute(0, 2, 3, 4, 1)
        fine = functional.linear(functional.leaky_relu(self.hidden(features), self.slope), self.fine.weight)
        return _finer(coarse, self.prior_step) + fine.permute(0, 4, 1, 2, 3)

    def channels_in(self, start: Sequence[int], shape: Sequence[int]) -> Tensor:
        """The channels that the prior knows anywhere in a tile: about half of all, in an eighth of the brain."""
        if not self.embed_prior:
            return torch.arange(self.classes, device=self.reach.device)
        x, y, z = (slice(a // PRIOR_STEP, (a + side) // PRIOR_STEP) for a, side in zip(start, shape, strict=True))
        return self.prior_channels[..., x, y, z][self.prior_values[..., x, y, z] > 0].long().bincount().nonzero()[:, 0]

    def scorer(self, tile: Tensor, start: Sequence[int], channels: Tensor) -> Scorer:
        """Runs the U-Net on one tile (1, X, Y, Z). The result gives logits (N, `channels`) for voxels (3, N)."""
        full, half, coarse = (level[0] for level in self._levels(tile[None], [list(start)]))
        head = self._head(self.fine.weight[channels])
        make = head.compiled_scorer if tile.is_cpu and not torch.is_grad_enabled() else head.scorer
        chosen = coarse.permute(1, 2, 3, 0).gather(3, channels.expand(*coarse.shape[1:], -1))  # quicker than an index
        return make(full, half, chosen.permute(3, 0, 1, 2))

    def prior_in(self, starts: list[list[int]], shape: Shape, power: float = 1.0) -> Tensor:
        """The prior (B, C, X/4, Y/4, Z/4) in tiles of one `shape`, to some `power`."""
        priors = []
        for start in starts:
            a, b, c = [first // self.prior_step for first in start]
            x, y, z = [(start[axis] + shape[axis]) // self.prior_step for axis in range(3)]
            values = self.prior_values[:, a:x, b:y, c:z].pow(power).permute(1, 2, 3, 0)
            channels = self.prior_channels[:, a:x, b:y, c:z].permute(1, 2, 3, 0).long()
            priors.append(values.new_zeros([x - a, y - b, z - c, self.classes]).scatter_add_(3, channels, values))
        return _batch(priors)

    def unet_inputs(self, tiles: Tensor, starts: list[list[int]]) -> tuple[Tensor, dict[int, Tensor]]:
        """The image, and what joins the U-Net at each level."""
        shape = tiles.shape[2:]
        joined: dict[int, Tensor] = {}
        if self.standardise:  # the U-Net expects a mean of 0.55 and a deviation of 0.25
            deviation, mean = torch.std_mean(tiles, (2, 3, 4), keepdim=True)
            tiles = 0.55 + 0.25 * (tiles - mean) / (deviation + 1e-3)
        if self.locate is not None:
            joined[1] = self.locate(_batch([self._coordinates(start, shape) for start in starts]))
        if self.embed_prior is not None:
            joined[2] = self.embed_prior(self.prior_in(starts, shape, 0.5))
        return tiles, joined

    def _coordinates(self, start: list[int], shape: Shape) -> Tensor:
        axes = [
            (start[axis] + torch.arange(0, shape[axis], 2, device=self.reach.device)) * 2 / (self.box[axis] - 1) - 1
            for axis in range(3)
        ]
        return torch.stack(torch.meshgrid(axes, indexing="ij"), -1)

    def _levels(self, tiles: Tensor, starts: list[list[int]]) -> tuple[Tensor, Tensor, Tensor]:
        """The features at full and at half resolution, and the logits at a quarter."""
        full, half, quarter = self.unet(*self.unet_inputs(tiles, starts))[:3]
        coarse = self.coarse(functional.leaky_relu(quarter, self.slope))
        if self.embed_prior is not None:
            coarse = coarse + (self.prior_in(starts, tiles.shape[2:]) + self.prior_floor).log()
        return full, half, coarse + self.fine.bias.view(-1, 1, 1, 1)

    def _head(self, outer: Tensor) -> Head:
        return Head(self.hidden.weight, self.hidden.bias, outer, self.slope)


class SlantNet(TileNet):
    """A `TileNet` on a residual U-Net."""

    def __init__(self, classes: int, channels: Sequence[int] = (16, 32, 64, 96), hidden: int = 64, **way: Any) -> None:
        super().__init__(ResidualUNet(channels, coarse_blocks=2), classes, channels, hidden, **way)
