"""Equation 15, on the scan's own voxels."""

import torch
from torch import Tensor

from brainbundles.atlas.velocity_fields import sample
from brainbundles.errors import UsageError
from brainbundles.transforms import PropagateAtlasd
from brainbundles.transforms.volume import Data, volume_of

from .mixture import Mixture, intensity_rows, likelihoods


class PosteriorLabelsd(PropagateAtlasd):
    """Sets "pred" to the label with the highest likelihood, under "gaussians", times prior, under "velocity".

    The likelihood is raised to the power `weight`.
    """

    def __init__(self, mixture: Mixture, weight: float) -> None:
        super().__init__(mixture.atlas)
        if weight < 0:
            raise UsageError(f"likelihood_weight must not be negative, not {weight}")
        self.classes, self.weight = torch.from_numpy(mixture.classes), weight

    def scores(self, data: Data, points: Tensor, channels: Tensor, priors: Tensor) -> Tensor:
        intensities = sample(torch.from_numpy(volume_of(data["image"]))[..., None], points)
        table = likelihoods(data["gaussians"])[:, self.classes] ** self.weight
        return priors * table.take(intensity_rows(intensities).clamp(min=1) * len(self.classes) + channels)
