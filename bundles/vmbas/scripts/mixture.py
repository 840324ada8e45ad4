"""The generative model: an atlas gives each voxel's class, and the class's Gaussian its intensity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.probabilistic import Atlas
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.evidence.likelihood import prior_pyramid, total_log_evidence

BINS, BRIGHTEST = 200, 2.0
INTENSITIES = (torch.arange(BINS) + 0.5) * (BRIGHTEST / BINS)
_FLOOR = 1e-3  # under every prior, so that a voxel far from its class has a finite cost
_OUTLIERS = 0.01  # the share of each class that may have any intensity
_NARROWEST = 0.02


def gaussian_classes(table: LabelTable, apart: Sequence[str]) -> np.ndarray:
    """Each channel's Gaussian. The labels of one tissue and group share theirs, unless the group is in `apart`.

    A structure of such a group, or of no tissue, shares only with its other side. Class 0 is the background.
    """
    keys = [(each.tissue, each.group) if each.tissue and each.group not in apart else each.structure for each in table]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
    return np.array([0, *(numbers[key] for key in keys)])


def intensity_rows(image: Tensor) -> Tensor:
    """Each voxel's row in a table of likelihoods: 0 outside the brain, else one more than its intensity's bin."""
    return (image * (BINS / BRIGHTEST)).ceil().clamp(0, BINS).int()


def _variances(gaussians: Tensor) -> Tensor:
    return gaussians[1].exp() + _NARROWEST**2


def likelihoods(gaussians: Tensor) -> Tensor:
    """The table (BINS + 1, G) for `gaussians` (2, G), means and log variances. Outside the brain is background."""
    means, variances = gaussians[0], _variances(gaussians)
    # The clamp keeps denormal numbers, which are slow, out of the tails.
    exponents = ((INTENSITIES[:, None] - means).square() / (-2 * variances)).clamp(min=-30)
    inside = (1 - _OUTLIERS) * exponents.exp() / (2 * torch.pi * variances).sqrt() + _OUTLIERS / BRIGHTEST
    return torch.cat([torch.eye(1, len(means)), inside])


class Mixture:
    """`atlas`, with its labels merged into classes of one Gaussian each: see `gaussian_classes`.

    A conjugate prior draws the variances towards a common one, and counts `tie` times as much as the scan. Without
    it, the classes with the most mixed voxels grow wide, and eat into their neighbours.
    """

    def __init__(self, atlas: Atlas, apart: Sequence[str] = (), tie: float = 0.0) -> None:
        if tie < 0:
            raise UsageError(f"variance_tie must not be negative, not {tie}")
        self.atlas, self.classes, self.tie = atlas, gaussian_classes(atlas.table, apart), tie
        self.count = int(self.classes.max()) + 1
        channels, frequencies = np.split(atlas.priors[::2, ::2, ::2][atlas.brain[::2, ::2, ::2] > 127], 2, -1)
        sizes = np.bincount(self.classes[channels].ravel(), frequencies.ravel(), self.count)
        self.shares = torch.from_numpy(sizes / sizes.sum()).float()

    @cached_property
    def pyramid(self) -> dict[int, np.ndarray]:
        return prior_pyramid(self.atlas.priors, self.classes)

    def log_evidence(self, points: Tensor, rows: Tensor, table: Tensor, detail: int = 1) -> Tensor:
        """Equation 14's sum over voxels that have `rows` of the likelihoods in `table`, and meet the atlas at `points`.

        The atlas is taken in voxels of `detail` mm.
        """
        return total_log_evidence(self.pyramid[detail], points, rows, table, _FLOOR)

    def variance_cost(self, gaussians: Tensor) -> Tensor:
        """Minus the logarithm of the variances' prior, a voxel. It is 0 where they are equal."""
        variances = _variances(gaussians)
        return self.tie / 2 * (self.shares @ variances.log() + (self.shares @ variances.reciprocal()).log())

    def fit_gaussians(self, log_evidence: Tensor, table: Tensor) -> Tensor:
        """A round of expectation maximisation. `log_evidence` came from `table`, the likelihoods so far."""
        # The posteriors, summed by row and class, are the table times the gradient by it.
        (gradient,) = torch.autograd.grad(log_evidence, table, retain_graph=True)
        densities = (table.detach()[1:] - _OUTLIERS / BRIGHTEST).clamp(min=1e-12)
        # Ten voxels' worth of those likelihoods hold a class that the scan barely has.
        weights = functional.normalize(densities * (gradient[1:] + 10 * BRIGHTEST / BINS), 1, 0)
        means = INTENSITIES @ weights
        variances = ((INTENSITIES[:, None] - means).square() * weights).sum(0)
        common = self.shares @ variances
        for _ in range(10):
            tied = (variances + self.tie * common).clamp(min=_NARROWEST**2) / (1 + self.tie)
            common = 1 / (self.shares @ tied.reciprocal())
        return torch.stack([means, (tied - _NARROWEST**2).clamp(min=1e-5).log()])

    def first_gaussians(self, points: Tensor, rows: Tensor, rounds: int = 4) -> Tensor:
        """Each class's moments under the priors alone, and then `rounds` of EM."""
        gaussians = torch.tensor([[0.7], [0.0]]).expand(2, self.count)
        for _ in range(rounds + 1):
            table = likelihoods(gaussians).requires_grad_()
            with torch.enable_grad():
                gaussians = self.fit_gaussians(self.log_evidence(points, rows, table, 2), table)
        return gaussians

    def median_gaussians(self, points: Tensor, scans: Sequence[Tensor]) -> Tensor:
        """Narrow Gaussians at each class's median under the priors alone, over the rows of all `scans`.

        Where CSF is far brighter than tissue, it would draw the means of its neighbours away for good.
        """
        flat = torch.ones(BINS + 1, self.count, requires_grad=True)
        for rows in scans:
            self.log_evidence(points, rows, flat, 2).backward()
        assert flat.grad is not None
        below = flat.grad[1:].cumsum(0)
        medians = INTENSITIES[(below < below[-1] / 2).sum(0)]
        return torch.stack([medians, torch.full_like(medians, 0.07**2).log()])
