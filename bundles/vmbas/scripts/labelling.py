"""Equation 15, on the scan's own voxels."""

import torch
from torch import Tensor

from brainbundles.atlas.velocity_fields import sample
from brainbundles.transforms import PropagateAtlasd
from brainbundles.transforms.volume import Data, volume_of

from .mixture import Mixture, intensity_rows, likelihoods


class PosteriorLabelsd(PropagateAtlasd):
    """Sets "pred" to the label with the highest likelihood, under "gaussians", times prior, under "velocity"."""

    def __init__(self, mixture: Mixture) -> None:
        super().__init__(mixture.atlas)
        self.classes = torch.from_numpy(mixture.classes)

    def scores(self, data: Data, points: Tensor, channels: Tensor, priors: Tensor) -> Tensor:
        intensities = sample(torch.from_numpy(volume_of(data["image"]))[..., None], points)
        return priors * likelihoods(data["gaussians"])[intensity_rows(intensities).clamp(min=1), self.classes[channels]]
