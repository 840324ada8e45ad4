"""Sparse priors (X, Y, Z, 2K) that span the MNI box: each voxel's K likeliest channels, then their probabilities."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..kernels.priors import add_priors
from ..kernels.threads import on_threads, pieces
from .velocity_fields import PIECE, in_voxels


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
