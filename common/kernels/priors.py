"""Sparse priors (X, Y, Z, 2K) at any points: a voxel holds K channel numbers, then their K weights, largest first."""

import numpy as np

from .compiler import kernel
from .resample import neighbours


@kernel()
def add_priors(priors: np.ndarray, points: np.ndarray, lookup: np.ndarray, out: np.ndarray) -> None:
    """Adds the trilinear `priors` at `points` (N, 3), renumbered by `lookup`, to the sparse rows of `out` (N, 2M).

    Rows stay in order. One that is full gives up its weakest channel for a stronger one.
    """
    nx, ny, nz, kept, slots = priors.shape[0], priors.shape[1], priors.shape[2], priors.shape[3] // 2, out.shape[1] // 2
    for n in range(len(points)):
        x0, x1, u = neighbours(points[n, 0], nx)
        y0, y1, v = neighbours(points[n, 1], ny)
        z0, z1, w = neighbours(points[n, 2], nz)
        for corner in range(8):
            a, b, c = corner & 4, corner & 2, corner & 1
            x, y, z = np.uint64(x1 if a else x0), np.uint64(y1 if b else y0), np.uint64(z1 if c else z0)
            weight = (u if a else 1 - u) * (v if b else 1 - v) * (w if c else 1 - w)
            for k in range(kept):
                amount = weight * priors[x, y, z, kept + k]
                if amount == 0:
                    break
                channel, slot = lookup[np.uint64(priors[x, y, z, k])], 0
                while slot < slots - 1 and out[n, slot] != channel and out[n, slots + slot] > 0:
                    slot += 1
                if out[n, slot] == channel:
                    amount += out[n, slots + slot]
                elif amount <= out[n, slots + slot]:
                    continue
                while slot > 0 and out[n, slots + slot - 1] < amount:
                    out[n, slot], out[n, slots + slot] = out[n, slot - 1], out[n, slots + slot - 1]
                    slot -= 1
                out[n, slot], out[n, slots + slot] = channel, amount
