"""The network's loss, lowered further on the scan itself."""

from collections.abc import Hashable, Sequence
from typing import Any

import torch
from torch import Tensor

from brainbundles.atlas.deformable import Level, check_smoothness, check_steps, fit_velocity
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data, volume_of

from .mixture import Mixture, intensity_rows, likelihoods
from .network import split


class RefineParametersd(KeyedTransform):
    """Adds the "velocity" and "gaussians" of the network's "pred", after `steps` of descent at 8, 4 and 2.7 mm.

    Each step on the velocity is one of expectation maximisation for the Gaussians as well.
    """

    usual_key = "pred"

    def __init__(
        self, mixture: Mixture, steps: Sequence[int], smoothness: float, keys: Keys = None, **names: Any
    ) -> None:
        super().__init__(keys, **names)
        self.mixture, self.steps = mixture, check_steps("refinement_steps", steps)
        self.smoothness = check_smoothness(smoothness)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        image = torch.from_numpy(volume_of(data["image"]))
        rows, (velocity, gaussians) = intensity_rows(image).flatten(), split(data["pred"].as_subclass(Tensor))

        def mismatch(level: Level, voxels: Tensor, points: Tensor) -> Tensor:
            nonlocal gaussians
            table = likelihoods(gaussians).requires_grad_()
            evidence = self.mixture.log_evidence(points, rows[voxels], table, level.detail)
            gaussians = self.mixture.fit_gaussians(evidence, table)
            return -evidence

        velocity = fit_velocity(mismatch, image > 0, self.steps, self.smoothness, velocity.contiguous())
        return {**data, "velocity": velocity.movedim(-1, 0), "gaussians": gaussians}
