"""Sparse priors (X, Y, Z, 2K) that span the MNI box: each voxel's K likeliest channels, then their probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..kernels.priors import add_priors, log_evidence
from ..kernels.threads import on_threads, pieces
from .velocity_fields import PIECE, box_points, in_voxels


def add_priors_at(priors: np.ndarray, positions: Tensor, lookup: Sequence[int] | np.ndarray, out: np.ndarray) -> None:
    """Adds `priors` at `positions` (…, 3), in their own voxels, to the sparse `out`; channel c goes to `lookup[c]`."""
    at, rows = positions.reshape(-1, 3).contiguous().numpy(), out.reshape(-1, out.shape[-1])
    numbers = np.asarray(lookup, np.float32)
    on_threads(lambda part: add_priors(priors, at[part], numbers, rows[part]), pieces(len(at), PIECE))


def priors_at(priors: np.ndarray, points: Tensor, lookup: Sequence[int] | np.ndarray, keep: int) -> np.ndarray:
    """The `keep` likeliest channels at `points` (…, 3), then their probabilities, which sum to 1."""
    out = np.zeros((*points.shape[:-1], 2 * keep), np.float32)
    add_priors_at(priors, in_voxels(points, priors.shape), lookup, out)
    shares = torch.from_numpy(out)[..., keep:]
    shares /= shares.sum(-1, keepdim=True)
    return out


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
