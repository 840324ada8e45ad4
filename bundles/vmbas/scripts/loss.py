"""The loss of equations 12 and 14, which needs no labels."""

import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.atlas.velocity_fields import box_points, exponentiate, roughness, sample

from .mixture import Mixture, intensity_rows, likelihoods
from .network import SHAPE, split


class GenerativeLoss:
    """Minus the log evidence, a voxel of brain, plus `smoothness` (λ) × ‖∇u‖². Images are (B, 1, 80, 96, 80).

    The atlas is taken at 2 mm, like the images. The prior on the variances is added: see `Mixture`.
    """

    def __init__(self, mixture: Mixture, smoothness: float = 10.0) -> None:
        self.mixture, self.smoothness, self.points = mixture, smoothness, box_points(SHAPE)

    def __call__(self, outputs: Tensor, images: Tensor) -> Tensor:
        return torch.stack([self._loss(*each) for each in zip(outputs.cpu(), images[:, 0].cpu(), strict=True)]).mean()

    def _loss(self, maps: Tensor, image: Tensor) -> Tensor:
        velocity, gaussians = split(maps)
        near = torch.from_numpy(ndimage.maximum_filter(image.numpy() > 0, 5))
        displacement, points, rows = exponentiate(velocity), self.points[near], intensity_rows(image[near])
        evidence = self.mixture.log_evidence(points + sample(displacement, points), rows, likelihoods(gaussians), 2)
        priors = self.smoothness * roughness(displacement) + self.mixture.variance_cost(gaussians)
        return priors - evidence / image.count_nonzero()
