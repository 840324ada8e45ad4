"""The log likelihood of voxels under sparse priors, from coarse to fine, with its gradients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from brainbundles.atlas.sparse_priors import priors_at
from brainbundles.atlas.velocity_fields import PIECE, box_points, in_voxels
from brainbundles.kernels.threads import on_threads, pieces

from .kernel import log_evidence


def prior_pyramid(priors: np.ndarray, lookup: Sequence[int] | np.ndarray, keep: int = 4) -> dict[int, np.ndarray]:
    """An atlas's `priors`, merged by `lookup`, as means over voxels of 1, 2, 4 and 8 mm."""
    levels = {1: priors_at(priors, box_points(priors.shape[:3]), lookup, keep)}
    for side in (2, 4, 8):
        shape = [length // side for length in priors.shape[:3]]
        levels[side] = priors_at(levels[side // 2], box_points(shape), np.arange(max(lookup) + 1), keep + 2)
    return levels


class _Evidence(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, positions: Tensor, table: Tensor, floors: Tensor, priors: np.ndarray, rows: Tensor
    ) -> Tensor:
        at, values, least = (each.detach().contiguous().numpy() for each in (positions, table, floors))
        parts = pieces(len(at), PIECE)
        by_points, totals = np.empty_like(at), np.zeros(len(parts))
        by_table, by_floors = np.zeros((len(parts), *values.shape)), np.zeros((len(parts), len(least)))

        def work(i: int) -> None:
            observed, gradients = rows.numpy()[parts[i]], (by_points[parts[i]], by_table[i], by_floors[i])
            totals[i] = log_evidence(priors, at[parts[i]], observed, values, least, *gradients)

        on_threads(work, range(len(parts)))
        context.gradients = [torch.from_numpy(each).float() for each in (by_points, by_table.sum(0), by_floors.sum(0))]
        return torch.tensor(totals.sum(), dtype=torch.float32)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        return (*(gradient * each for each in context.gradients), None, None)


def total_log_evidence(priors: np.ndarray, points: Tensor, rows: Tensor, likelihoods: Tensor, floor: float) -> Tensor:
    """Σ_n log Σ_c `likelihoods[rows[n], c]` × (`floor` + the prior of c at `points[n]`), with its gradients."""
    return _Evidence.apply(in_voxels(points, priors.shape), likelihoods, floor * likelihoods.sum(1), priors, rows)
