"""Columns through the cortex. Positions are in mm from the first voxel, along the axes of the grid."""

import numpy as np

from brainbundles.kernels.compiler import kernel
from brainbundles.kernels.resample import neighbours

STEP, LONGEST = 0.25, 6.0  # mm


@kernel(fastmath=True)
def spread_nearest(points: np.ndarray, spacing: np.ndarray, within: np.ndarray, nearest: np.ndarray) -> None:
    """Hands the rows of `points` that `nearest` holds (-1 for none) on to the voxels `within`, the nearest winning."""
    nx, ny, nz = nearest.shape
    for a, b, c in ((1, 1, 1), (-1, -1, -1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1), (1, 1, 1)):
        for i in range(1 if a > 0 else nx - 2, nx - 1 if a > 0 else 0, a):
            for j in range(1 if b > 0 else ny - 2, ny - 1 if b > 0 else 0, b):
                for k in range(1 if c > 0 else nz - 2, nz - 1 if c > 0 else 0, c):
                    if not within[i, j, k]:
                        continue
                    x, y, z, least = i * spacing[0], j * spacing[1], k * spacing[2], 1e9
                    for row in (nearest[i, j, k], nearest[i - a, j, k], nearest[i, j - b, k], nearest[i, j, k - c]):
                        if row >= 0:
                            square = (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2
                            if square < least:
                                least, nearest[i, j, k] = square, row


@kernel(fastmath=True)
def column_heights(
    surface: np.ndarray, nearest: np.ndarray, fluid: np.ndarray, spacing: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Sets `out` to the thickness of the cortex above the rows of `surface` (position, normal) from `first` on.

    A column ends in open `fluid` (a share of each voxel), at the most fluid point of a narrow sulcus, or else halfway
    to the bank that faces it. The fluid that it has passed is taken off its length.
    """
    nx, ny, nz = fluid.shape
    for n in range(len(out)):
        px, py, pz, ax, ay, az = surface[first + n]
        halfway = end = LONGEST + 1
        t = passed = peak = peak_at = peak_height = before = height = shortcut = 0.0
        while t < min(end, halfway + 1):
            t += STEP
            x0, x1, u = neighbours((px + t * ax) / spacing[0], nx)
            y0, y1, v = neighbours((py + t * ay) / spacing[1], ny)
            z0, z1, w = neighbours((pz + t * az) / spacing[2], nz)
            a = fluid[x0, y0, z0] * (1 - w) + fluid[x0, y0, z1] * w
            b = fluid[x0, y1, z0] * (1 - w) + fluid[x0, y1, z1] * w
            c = fluid[x1, y0, z0] * (1 - w) + fluid[x1, y0, z1] * w
            d = fluid[x1, y1, z0] * (1 - w) + fluid[x1, y1, z1] * w
            share = min(max((a * (1 - v) + b * v) * (1 - u) + (c * (1 - v) + d * v) * u, 0.0), 1.0)
            passed, before = passed + STEP * (share + before) / 2, share
            row = nearest[x1 if u > 0.5 else x0, y1 if v > 0.5 else y0, z1 if w > 0.5 else z0]
            if row >= 0:
                qx, qy, qz = surface[row, 0] - px, surface[row, 1] - py, surface[row, 2] - pz
                ahead, square = qx * ax + qy * ay + qz * az, qx * qx + qy * qy + qz * qz
                if ahead > 0 and surface[row, 3] * ax + surface[row, 4] * ay + surface[row, 5] * az < -0.3:
                    halfway = min(halfway, square / (2 * ahead))
                elif share < 0.5:  # On uneven ground another point of the same bank is nearer than the column's foot.
                    shortcut = max(t - np.sqrt(max(square - 2 * t * ahead + t * t, 0.0)), 0.0)
            if t - STEP < halfway:
                height = min(t, halfway) - passed + share * max(t - halfway, 0.0) - shortcut
            if share > peak:
                peak, peak_at, peak_height = share, t, t - passed - shortcut
            if share > 0.5:
                end = min(end, t + 1)
            if peak > 0.2 and share < peak - 0.1:
                break
        out[n] = min(peak_height if peak > 0.2 and (peak_at < t or t >= end) else height, LONGEST)
