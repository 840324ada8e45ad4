"""Trilinear samples of a field (X, Y, Z, C) at voxel positions (N, 3), and their gradients.

A field keeps its edge's values beyond its faces. `unroll` is any tuple of length C: it fixes C at compile time.
"""

# The loops rebind indices and weights to the types that compile best.
# mypy: disable-error-code="assignment"

import numpy as np

from .compiler import kernel
from .resample import neighbours


@kernel(fastmath={"contract"})
def sample_points(field: np.ndarray, points: np.ndarray, unroll: tuple, out: np.ndarray) -> None:
    """Sets `out` (N, C)."""
    nx, ny, nz, _ = field.shape
    for n in range(len(points)):
        x0, x1, u = neighbours(points[n, 0], nx)
        y0, y1, v = neighbours(points[n, 1], ny)
        z0, z1, w = neighbours(points[n, 2], nz)
        x0, x1, y0, y1 = np.uint64(x0), np.uint64(x1), np.uint64(y0), np.uint64(y1)  # no checks for negative indices
        z0, z1, u, v, w = np.uint64(z0), np.uint64(z1), np.float32(u), np.float32(v), np.float32(w)
        for k in range(len(unroll)):
            a = field[x0, y0, z0, k] + w * (field[x0, y0, z1, k] - field[x0, y0, z0, k])
            b = field[x0, y1, z0, k] + w * (field[x0, y1, z1, k] - field[x0, y1, z0, k])
            c = field[x1, y0, z0, k] + w * (field[x1, y0, z1, k] - field[x1, y0, z0, k])
            d = field[x1, y1, z0, k] + w * (field[x1, y1, z1, k] - field[x1, y1, z0, k])
            near, far = a + v * (b - a), c + v * (d - c)
            out[n, k] = near + u * (far - near)


@kernel(fastmath={"contract"})
def gradient_by_points(field: np.ndarray, points: np.ndarray, unroll: tuple, up: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` (N, 3) to the gradient of the sum of `up` (N, C) times the samples."""
    nx, ny, nz, _ = field.shape
    for n in range(len(points)):
        x0, x1, u = neighbours(points[n, 0], nx)
        y0, y1, v = neighbours(points[n, 1], ny)
        z0, z1, w = neighbours(points[n, 2], nz)
        x0, x1, y0, y1 = np.uint64(x0), np.uint64(x1), np.uint64(y0), np.uint64(y1)
        z0, z1, u, v, w = np.uint64(z0), np.uint64(z1), np.float32(u), np.float32(v), np.float32(w)
        a = b = c = d = da = db = dc = dd = np.float32(0)
        for k in range(len(unroll)):
            a += up[n, k] * field[x0, y0, z0, k]
            b += up[n, k] * field[x0, y1, z0, k]
            c += up[n, k] * field[x1, y0, z0, k]
            d += up[n, k] * field[x1, y1, z0, k]
            da += up[n, k] * field[x0, y0, z1, k]
            db += up[n, k] * field[x0, y1, z1, k]
            dc += up[n, k] * field[x1, y0, z1, k]
            dd += up[n, k] * field[x1, y1, z1, k]
        da, db, dc, dd = da - a, db - b, dc - c, dd - d
        a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
        near, far = da + v * (db - da), dc + v * (dd - dc)
        out[n, 0] = c + v * (d - c) - a - v * (b - a) if points[n, 0] >= 0 else 0
        out[n, 1] = b - a + u * (d - c - b + a) if points[n, 1] >= 0 else 0
        out[n, 2] = near + u * (far - near) if points[n, 2] >= 0 else 0


@kernel(fastmath={"contract"})
def gradient_by_field(points: np.ndarray, unroll: tuple, up: np.ndarray, out: np.ndarray) -> None:
    """Adds to `out` (X, Y, Z, C) the gradient of the sum of `up` (N, C) times the samples."""
    nx, ny, nz, _ = out.shape
    for n in range(len(points)):
        x0, x1, u = neighbours(points[n, 0], nx)
        y0, y1, v = neighbours(points[n, 1], ny)
        z0, z1, w = neighbours(points[n, 2], nz)
        z0, z1, u, v, w = np.uint64(z0), np.uint64(z1), np.float32(u), np.float32(v), np.float32(w)
        one = np.float32(1)
        for x, across in ((np.uint64(x0), one - u), (np.uint64(x1), u)):
            for y, weight in ((np.uint64(y0), across * (one - v)), (np.uint64(y1), across * v)):
                for k in range(len(unroll)):
                    share = weight * up[n, k]
                    out[x, y, z0, k] += share - w * share
                    out[x, y, z1, k] += w * share
