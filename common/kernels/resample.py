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
def _cell(position: float, size: int) -> tuple[float, float]:
    """As `neighbours`, in arithmetic that vectorises: the first of the two voxels, and the weight of the second."""
    position = min(max(position, 0.0), size - 1.0)
    low = min(np.floor(position), max(size - 2.0, 0.0))
    return low, position - low


@kernel(inline="always")
def _between(first: float, second: float, weight: float) -> float:
    return first + (second - first) * weight


@kernel(inline="always")
def _misses(start: float, end: float, size: int) -> bool:
    return max(start, end) < -1 or min(start, end) > size


@kernel(fastmath={"contract"})
def sample_affine(
    volume: np.ndarray, matrix: np.ndarray, fill: float, out: np.ndarray, first: int = 0, step: int = 1
) -> None:
    """Set `out[i, j, k]` to `volume` at `matrix @ (i, j, k, 1)`, or to `fill` beyond its outer voxels' faces.

    Only every `step`-th `i` is set, from the `first`, so that threads can share the work.
    """
    (nx, ny, nz), flat, length = volume.shape, volume.ravel(), out.shape[2]
    # Unsigned, so that numba need not test an index for its sign.
    dx, dy, dz = np.uint64(ny * nz * (nx > 1)), np.uint64(nz * (ny > 1)), np.uint64(nz > 1)
    cells, weights = np.empty(length), np.empty((3, length), np.float32)
    ax, ay, az = matrix[0, 2], matrix[1, 2], matrix[2, 2]
    for i in range(first, out.shape[0], step):
        for j in range(out.shape[1]):
            x0 = matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 3]
            y0 = matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 3]
            z0 = matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 3]
            x1, y1, z1 = x0 + ax * length, y0 + ay * length, z0 + az * length
            if _misses(x0, x1, nx) or _misses(y0, y1, ny) or _misses(z0, z1, nz):
                out[i, j] = fill
                continue
            for k in range(length):  # apart from the reading, this loop has no branch, and so runs on vectors
                x, y, z = x0 + ax * k, y0 + ay * k, z0 + az * k
                a, weights[0, k] = _cell(x, nx)
                b, weights[1, k] = _cell(y, ny)
                c, weights[2, k] = _cell(z, nz)
                is_inside = (min(x, y, z) >= -0.5) & (x <= nx - 0.5) & (y <= ny - 0.5) & (z <= nz - 0.5)
                cells[k] = (a * ny + b) * nz + c if is_inside else -1.0
            for k in range(length):
                if cells[k] < 0:
                    out[i, j, k] = fill
                    continue
                near, u, v, w = np.uint64(np.int64(cells[k])), weights[0, k], weights[1, k], weights[2, k]
                far = near + dx
                low = _between(flat[near], flat[near + dz], w), _between(flat[near + dy], flat[near + dy + dz], w)
                high = _between(flat[far], flat[far + dz], w), _between(flat[far + dy], flat[far + dy + dz], w)
                out[i, j, k] = _between(_between(low[0], low[1], v), _between(high[0], high[1], v), u)
