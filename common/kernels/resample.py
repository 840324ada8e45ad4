"""Trilinear resampling under an affine map, without ever holding a grid of coordinates."""

import numpy as np

from .compiler import kernel


@kernel(inline="always")
def neighbours(position: float, size: int) -> tuple[int, int, float]:
    """The voxels on either side of `position` along one axis, and the weight of the second."""
    position = min(max(position, 0.0), size - 1.0)
    low = int(position)
    return low, min(low + 1, size - 1), position - low


@kernel(inline="always")
def _unsigned_neighbours(position: float, size: int) -> tuple[np.uint64, np.uint64, float]:
    """`neighbours`, as indices that numba need not test for a negative sign."""
    low, high, weight = neighbours(position, size)
    return np.uint64(low), np.uint64(high), weight


@kernel(fastmath={"contract"})
def sample_affine(
    volume: np.ndarray, matrix: np.ndarray, fill: float, out: np.ndarray, first: int = 0, step: int = 1
) -> None:
    """Set `out[i, j, k]` to `volume` at `matrix @ (i, j, k, 1)`, or to `fill` beyond its outer voxels' faces.

    Only every `step`-th `i` is set, from the `first`, so that threads can share the work.
    """
    nx, ny, nz = volume.shape
    for i in range(first, out.shape[0], step):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x = matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3]
                y = matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3]
                z = matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3]
                if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
                    out[i, j, k] = fill
                    continue
                x0, x1, u = _unsigned_neighbours(x, nx)
                y0, y1, v = _unsigned_neighbours(y, ny)
                z0, z1, w = _unsigned_neighbours(z, nz)
                a = volume[x0, y0, z0] * (1 - w) + volume[x0, y0, z1] * w
                b = volume[x0, y1, z0] * (1 - w) + volume[x0, y1, z1] * w
                c = volume[x1, y0, z0] * (1 - w) + volume[x1, y0, z1] * w
                d = volume[x1, y1, z0] * (1 - w) + volume[x1, y1, z1] * w
                out[i, j, k] = (a * (1 - v) + b * v) * (1 - u) + (c * (1 - v) + d * v) * u
