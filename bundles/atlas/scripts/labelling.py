"""Labels from the warped atlas, with their edges moved to those that the scan shows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.atlas.probabilistic import Atlas
from brainbundles.atlas.sparse_priors import priors_at
from brainbundles.atlas.velocity_fields import sample
from brainbundles.errors import UsageError
from brainbundles.transforms import PropagateAtlasd
from brainbundles.transforms.volume import Data, volume_of
from brainbundles.transforms.warp import displacement_of

_BINS, _BRIGHTEST = 100, 2.0
_OUTLIERS = 0.01  # the share of each label that may have any intensity
_STRIDE, _ROUNDS = 2, 2


def _bins(intensities: Tensor) -> Tensor:
    return (intensities * (_BINS / _BRIGHTEST)).long().clamp(0, _BINS - 1)


class WeighByIntensityd(PropagateAtlasd):
    """Sets "pred" to the label with the highest warped frequency times likelihood to the power `weight`.

    A label's likelihood is its histogram in this scan, both sides together. Neighbouring voxels are not independent
    evidence, and at a weight of 1 white matter takes the bright side of the thalamus.
    """

    def __init__(self, atlas: Atlas, weight: float = 0.5) -> None:
        super().__init__(atlas)
        if weight < 0:
            raise UsageError(f"likelihood_weight must not be negative, not {weight}")
        self.weight = weight
        self.pairs = torch.tensor(atlas.table.mirror_channels).minimum(torch.arange(len(self.ids)))

    def apply(self, data: Data) -> dict[Hashable, Any]:
        result = super().apply({**data, "likelihoods": self.likelihoods(data) ** self.weight})
        del result["likelihoods"]
        return result

    def likelihoods(self, data: Data) -> Tensor:
        """The share (bins, channels) of each label's voxels that has each intensity, by expectation maximisation."""
        image, count = torch.from_numpy(volume_of(data["image"]))[::_STRIDE, ::_STRIDE, ::_STRIDE], len(self.ids)
        points = _STRIDE * (image > 0).nonzero().float()
        warped = priors_at(self.priors, points + sample(displacement_of(data), points), range(count), 4)
        channels, priors = torch.from_numpy(warped).chunk(2, -1)
        cells, table = _bins(image[image > 0])[:, None] * count + self.pairs[channels.long()], torch.ones(_BINS, count)
        for _ in range(_ROUNDS):
            shares = priors * table.flatten()[cells]
            counts = torch.bincount(cells.flatten(), (shares / shares.sum(1, keepdim=True)).flatten(), table.numel())
            smooth = ndimage.gaussian_filter1d(counts.reshape(table.shape).numpy(), 1, 0) + np.float32(1 / _BINS)
            table = torch.from_numpy(smooth / smooth.sum(0)) + _OUTLIERS / _BINS
        return table[:, self.pairs]

    def scores(self, data: Data, points: Tensor, channels: Tensor, priors: Tensor) -> Tensor:
        intensities = sample(torch.from_numpy(volume_of(data["image"]))[..., None], points)
        return priors * data["likelihoods"].take(_bins(intensities) * len(self.ids) + channels)
