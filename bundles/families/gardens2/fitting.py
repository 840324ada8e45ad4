"""Gardens2: fits an atlas's tissue priors to a brain by one fuzzy function of its voxels' features."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from brainbundles.core.grid import Grid
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.training.artefacts import add_noise
from brainbundles.training.subjects import Subject
from brainbundles.training.tissue_reference import tissue_of_channels
from brainbundles.transforms.haralick import HaralickFeatures
from brainbundles.transforms.tissue_priors import AddTissuePriorsd

_SMALLEST_CORE = 30  # voxels
_TRAINING_VOXELS, _TRAINING_NOISE, _BRIGHTEST = 10_000, 0.03, 1.3
_BARRIER = 0.003


def memberships(costs: np.ndarray, fuzziness: float) -> np.ndarray:
    """The outer form of equations 4.2 and 4.10: `costs` (C, N) to the power −1 / (q − 1), scaled to a sum of 1."""
    costs = np.maximum(costs, np.float32(1e-12))
    weights = (costs.min(0) / costs) ** np.float32(1 / (fuzziness - 1))
    return weights / weights.sum(0)


def rivalry(maps: np.ndarray, fuzziness: float, where: np.ndarray) -> np.ndarray:
    """For each class of `maps` (C, ...), Σ map^q over all other classes and the 3 × 3 (× 3) neighbourhood.

    The result (C, N) is for the places `where`. Nothing lies beyond the edge.
    """
    sums = np.stack([ndimage.uniform_filter(each**fuzziness, 3, mode="constant")[where] for each in maps])
    return np.maximum(sums.sum(0) - sums, 0) * 3**where.ndim


def majorities(regions: np.ndarray, members: np.ndarray, share: float) -> np.ndarray:
    """For each class of `members` (C, N), the voxels of those `regions` (N) of which it fills more than `share`."""
    sizes = np.bincount(regions)
    return np.stack([(np.bincount(regions, each) > share * sizes)[regions] for each in members])


def cores(labels: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """For each tissue 0, 1, 2 of the `labels` (N) of `brain`'s voxels, those (3, N) whose 26 neighbours have it too."""
    bits = np.full(brain.shape, 8, np.uint8)
    bits[brain] = 1 << labels.astype(np.uint8)
    bits = np.pad(bits, 1, constant_values=8)
    for _ in range(3):
        bits = np.moveaxis(bits[:-2] | bits[1:-1] | bits[2:], 0, -1)
    return bits[brain] == np.array([[1], [2], [4]], np.uint8)


class Gardens2(nn.Module):
    """From (B, 5, X, Y, Z) to the partial volumes (B, 3, X, Y, Z) of CSF, grey and white matter.

    The channels are a T1 brain that is 0 outside, the three aligned priors, and the number of each voxel's region.
    `fuzziness` is the paper's q and `prior_weight` its γ. Each of `refinements` moves the centroids to the cores of the
    tissues found so far, and that of CSF to the darker half of its core. With `weigh_features` the features are
    standardised and count by `relevance`; without, each is scaled to a range of 1.
    """

    relevance: Tensor

    def __init__(
        self,
        features: HaralickFeatures | None = None,
        fuzziness: float = 2.0,
        prior_weight: float = 0.02,
        refinements: int = 6,
        weigh_features: bool = True,
    ) -> None:
        super().__init__()
        if fuzziness <= 1 or prior_weight < 0 or refinements < 0:
            raise UsageError("fuzziness must be above 1, and prior_weight and refinements must not be negative")
        self.features, self.fuzziness, self.prior_weight = features or HaralickFeatures(), fuzziness, prior_weight
        self.refinements, self.weigh_features = refinements, weigh_features
        self.register_buffer("relevance", torch.ones(len(HaralickFeatures.names)))

    def forward(self, inputs: Tensor) -> Tensor:
        scans = inputs.as_subclass(Tensor).float().cpu().numpy()
        return torch.from_numpy(np.stack([self.partial_volumes(self.describe(scan[0]), scan) for scan in scans]))

    def describe(self, image: np.ndarray) -> np.ndarray:
        """The centred and scaled features (15, N) of the voxels of `image` that are above 0."""
        features = self.features.within(image, image > 0)
        for row, relevance in zip(features, self.relevance.tolist(), strict=True):
            row -= row.mean()
            row *= (relevance / (row.std() or 1)) if self.weigh_features else 1 / (np.ptp(row) or 1)
        return features

    def partial_volumes(self, features: np.ndarray, scan: np.ndarray) -> np.ndarray:
        """Equations 4.2 to 4.4 for one `scan` (5, X, Y, Z), whose `features` are what `describe` gives."""
        brain, priors = scan[0] > 0, scan[1:4]
        inside, local_mean = priors[:, brain], ndimage.uniform_filter(scan[0], 3)[brain]
        fixed = np.einsum("fn,fn->n", features, features) + self.prior_weight * rivalry(priors, self.fuzziness, brain)

        def costs(centroids: np.ndarray) -> np.ndarray:
            return fixed - 2 * centroids @ features + np.square(centroids).sum(1, keepdims=True)

        # Where a tissue fills no region, as in a small part of a brain, its prior weighs the voxels instead.
        centroids = inside @ features.T / (inside.sum(1, keepdims=True) + 1e-6)
        centroids = _moved(centroids, features, majorities(scan[4][brain].astype(np.intp), inside > 0.5, 0.5))
        for _ in range(self.refinements):
            pure = cores(_cheapest(costs(centroids)), brain)
            if pure[0].any():  # much of what is dark around a brain is dura, or partly cortex
                pure[0] &= local_mean <= np.median(local_mean[pure[0]])
            centroids = _moved(centroids, features, pure)
        maps = np.zeros(priors.shape, np.float32)
        maps[:, brain] = memberships(costs(centroids), self.fuzziness)
        return maps

    def fit(self, subjects: Sequence[Subject], table: LabelTable, priors: AddTissuePriorsd) -> None:
        """Learns `relevance`, of length 1: it minimises the squared error of the memberships in labelled scans.

        Each scan counts twice, as it is and under Rician noise. A logarithmic barrier keeps every feature in use.
        """
        self.relevance.fill_(1)
        rng, lookup = np.random.default_rng(0), tissue_of_channels(table)
        examples = [each for subject in subjects for each in self._examples(subject, lookup, priors, rng)]
        squares, rivals, truth = (torch.from_numpy(np.concatenate(part, -1)) for part in zip(*examples, strict=True))
        logits = torch.zeros(len(self.relevance), requires_grad=True)
        optimiser = torch.optim.LBFGS([logits], max_iter=40, line_search_fn="strong_wolfe")

        def error() -> Tensor:
            optimiser.zero_grad()
            costs = torch.einsum("f,cfn->cn", logits.softmax(0), squares) + self.prior_weight * rivals + 1e-6
            loss = ((-costs.log() / (self.fuzziness - 1)).softmax(0) - truth).square().sum(0).mean()
            loss = loss - _BARRIER * logits.log_softmax(0).mean()
            loss.backward()
            return loss

        optimiser.step(error)
        self.relevance.copy_(logits.detach().softmax(0).sqrt())

    def _examples(
        self, subject: Subject, lookup: np.ndarray, priors: AddTissuePriorsd, rng: np.random.Generator
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Of some voxels: squared distances (3, 15, n) to the true centroids, rivalry (3, n) and true tissue (3, n)."""
        image = subject.image.float()
        brain = image.numpy() > 0
        labels = lookup[subject.channels.numpy()[brain]] - 1
        pure, chosen = cores(labels, brain), rng.integers(len(labels), size=_TRAINING_VOXELS)
        if not pure.any(1).all():
            raise UsageError("the labels of a training scan lack one of CSF, grey and white matter")
        aligned = priors.on(Grid(brain.shape, np.eye(4)), subject.from_box.numpy())
        rivals, truth = rivalry(aligned, self.fuzziness, brain)[:, chosen], np.eye(3, dtype="f4")[:, labels[chosen]]
        examples = []
        for noise in (0, _TRAINING_NOISE):
            features = self.describe(add_noise(rng, image, noise).numpy().clip(1e-6, _BRIGHTEST) * brain)
            centroids = np.stack([features[:, each].mean(1) for each in pure])
            examples.append((np.square(features[:, chosen] - centroids[..., None]), rivals, truth))
        return examples


def _moved(centroids: np.ndarray, features: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each centroid at the mean of its `members` (3, N). One that has too few stays."""
    counts = np.count_nonzero(members, axis=1, keepdims=True).astype(np.float32)
    return np.where(counts >= _SMALLEST_CORE, members.astype(np.float32) @ features.T / counts.clip(1), centroids)


def _cheapest(costs: np.ndarray) -> np.ndarray:
    """`costs.argmin(0)` for three rows, which numpy does slowly."""
    return np.where(costs[2] < np.minimum(costs[0], costs[1]), np.uint8(2), costs[1] < costs[0])
