"""The generator, and the two networks as they are trained together."""

from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.errors import UsageError

from .network import Discriminator, NormalisedConv, leaky


class Generator(nn.Module):
    """Turns uniform noise (B, `noise`) into tiles (B, 1, *`shape`) with intensities from 0 to 1.5.

    One generator serves all tiles, so it is told the place, by the prior (B, `classes`, X/4, Y/4, Z/4) there.
    """

    def __init__(self, noise: int, classes: int, shape: Sequence[int], channels: Sequence[int]) -> None:
        super().__init__()
        if len(shape) != 3 or any(side < 8 or side % 8 for side in shape):
            raise UsageError(f"a patch has three sides that are multiples of 8, not {shape}")
        self.seed_shape = (*(side // 8 for side in shape), channels[0])
        self.project = nn.Linear(noise, prod(self.seed_shape))
        self.place = NormalisedConv(classes, channels[0], 1, gain=2.0)
        self.coarse, self.fine = NormalisedConv(channels[0], channels[1]), NormalisedConv(channels[1], channels[2])
        self.paint = NormalisedConv(channels[2], 8, gain=0.3)

    def forward(self, noise: Tensor, prior: Tensor) -> Tensor:
        x = leaky(self.project(noise).view(-1, *self.seed_shape).permute(0, 4, 1, 2, 3))
        x = leaky(self.coarse(functional.interpolate(x, scale_factor=2.0) + self.place(prior.sqrt())))
        x = self.paint(leaky(self.fine(functional.interpolate(x, scale_factor=2.0))))
        # The eight channels are the eight voxels of a block, which saves a layer at full resolution.
        blocks = x.unflatten(1, (2, 2, 2)).permute(0, 4, 1, 5, 2, 6, 3)
        return 1.5 * blocks.reshape(len(x), 1, *(2 * side for side in x.shape[2:])).sigmoid()


class Adversaries(nn.Module):
    """Gives what `GanLoss` needs, such that one backward pass trains each network by its own loss alone."""

    def __init__(self, discriminator: Discriminator, generator: Generator) -> None:
        super().__init__()
        self.discriminator, self.generator = discriminator, generator.to(discriminator.reach.device)

    def forward(self, labelled: Sequence[Tensor], unlabelled: Sequence[Tensor], noise: Tensor) -> dict[str, Tensor]:
        """Both batches are `(tiles, starts, voxels)`. A fake tile has the place and the mask of an unlabelled one."""
        real, starts, voxels = unlabelled
        fake = self.generator(noise, self._place(real, starts)) * (real > 0)
        self.discriminator.requires_grad_(False)
        try:
            real_features, fake_features = (self.discriminator.features(tiles, starts) for tiles in (real, fake))
        finally:
            self.discriminator.requires_grad_(True)
        both = self.discriminator(torch.cat([real, fake.detach()]), starts.repeat(2, 1), voxels.repeat(2, 1, 1))
        return {
            "labelled": self.discriminator(*labelled),
            "unlabelled": both[: len(real)],
            "fake": both[len(real) :],
            "real_features": real_features,
            "fake_features": fake_features,
        }

    def _place(self, tiles: Tensor, starts: Tensor) -> Tensor:
        """The prior in `tiles`. If the discriminator has none, the generator is told nothing either."""
        if self.discriminator.embed_prior is None:
            return tiles.new_zeros(len(tiles), self.discriminator.classes, 1, 1, 1)
        return self.discriminator.prior_in(starts.tolist(), tiles.shape[2:])
