"""The network's loss, lowered further on the scan itself."""

from collections.abc import Hashable, Sequence
from itertools import count
from typing import Any

import torch
from torch import Tensor

from brainbundles.atlas.deformable import Level, check_smoothness, check_steps, fit_velocity
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, volume_of

from .mixture import Mixture, intensity_rows, likelihoods
from .network import split
from .shades import ShadedMixture

_ENOUGH = 30_000  # voxels


class RefineParametersd(KeyedTransform):
    """Adds the "velocity" and "gaussians" of the network's "pred", after `steps` of descent at 8, 4 and 2.7 mm.

    Each step on the velocity is one of expectation maximisation for the Gaussians as well. It sees each class in
    `shades` parts: see `ShadedMixture`.
    """

    usual_key = "pred"

    def __init__(self, mixture: Mixture, steps: Sequence[int], smoothness: float, shades: int) -> None:
        super().__init__()
        self.mixture, self.steps = mixture, check_steps("refinement_steps", steps)
        self.smoothness = check_smoothness(smoothness)
        self.shaded = ShadedMixture(mixture, shades) if any(self.steps) else None

    def apply(self, data: Data) -> dict[Hashable, Any]:
        velocity, gaussians = split(data["pred"].as_subclass(Tensor))
        if self.shaded:
            image = torch.from_numpy(volume_of(data["image"]))
            velocity, gaussians = self._refined(self.shaded, image, velocity.contiguous(), gaussians)
        return {**data, "velocity": velocity.movedim(-1, 0), "gaussians": gaussians}

    def _refined(
        self, shaded: ShadedMixture, image: Tensor, velocity: Tensor, gaussians: Tensor
    ) -> tuple[Tensor, Tensor]:
        rows, own = intensity_rows(image).flatten(), gaussians.repeat_interleave(shaded.shades, 1)
        left = count(sum(self.steps) - 1, -1)

        def mismatch(level: Level, voxels: Tensor, points: Tensor) -> Tensor:
            nonlocal gaussians, own
            observed, table = rows[voxels], likelihoods(own).requires_grad_()
            evidence = shaded.log_evidence(points, observed, table, level.detail)
            own = shaded.fit_gaussians(evidence, table)
            if next(left) % 2:
                return -evidence
            # The labels need one Gaussian for each class, for which every other step and some voxels are enough.
            some, table = slice(None, None, max(1, len(voxels) // _ENOUGH)), likelihoods(gaussians).requires_grad_()
            alike = table.repeat_interleave(shaded.shades, 1)
            whole = shaded.log_evidence(points[some].detach(), observed[some].contiguous(), alike, level.detail)
            gaussians = self.mixture.fit_gaussians(whole, table)
            return -evidence

        return fit_velocity(mismatch, image > 0, self.steps, self.smoothness, velocity), gaussians
