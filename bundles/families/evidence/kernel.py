"""The inner loop of the likelihood, for sparse priors (X, Y, Z, 2K)."""

import numpy as np

from brainbundles.kernels.compiler import kernel
from brainbundles.kernels.resample import neighbours


@kernel(fastmath={"contract"})
def log_evidence(
    priors: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    likelihoods: np.ndarray,
    floors: np.ndarray,
    by_points: np.ndarray,
    by_likelihoods: np.ndarray,
    by_floors: np.ndarray,
) -> float:
    """The sum over n of log(`floors[rows[n]]` + Σ_c `likelihoods[rows[n], c]` × the prior of c at `points[n]`).

    Its gradients are written to `by_points` and added to `by_likelihoods` and `by_floors`.
    """
    nx, ny, nz, kept = priors.shape[0], priors.shape[1], priors.shape[2], priors.shape[3] // 2
    total, channels, amounts = 0.0, np.empty(8 * kept, np.uint64), np.empty(8 * kept)
    for n in range(len(points)):
        x0, x1, u = neighbours(points[n, 0], nx)
        y0, y1, v = neighbours(points[n, 1], ny)
        z0, z1, w = neighbours(points[n, 2], nz)
        row, count, dx, dy, dz = np.uint64(rows[n]), 0, 0.0, 0.0, 0.0
        evidence = np.float64(floors[row])
        for corner in range(8):
            a, b, c = corner & 4, corner & 2, corner & 1
            x, y, z = np.uint64(x1 if a else x0), np.uint64(y1 if b else y0), np.uint64(z1 if c else z0)
            p, q, r, here = u if a else 1 - u, v if b else 1 - v, w if c else 1 - w, 0.0
            for k in range(kept):
                prior, channel = priors[x, y, z, kept + k], np.uint64(priors[x, y, z, k])
                if prior == 0:
                    break
                here += prior * likelihoods[row, channel]
                channels[count], amounts[count] = channel, prior * p * q * r
                count += 1
            evidence += p * q * r * here
            dx += q * r * (here if a else -here)
            dy += p * r * (here if b else -here)
            dz += p * q * (here if c else -here)
        total += np.log(evidence)
        inverse = 1 / evidence
        by_points[n, 0] = dx * inverse if points[n, 0] >= 0 else 0
        by_points[n, 1] = dy * inverse if points[n, 1] >= 0 else 0
        by_points[n, 2] = dz * inverse if points[n, 2] >= 0 else 0
        by_floors[row] += inverse
        for entry in range(count):
            by_likelihoods[row, channels[entry]] += amounts[entry] * inverse
    return total
