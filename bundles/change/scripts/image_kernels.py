"""The loops over voxels. A displacement (3, X/2 + 1, Y/2 + 1, Z/2 + 1) lies on the corners of cells of 2³ voxels."""

# The loops rebind indices and weights to the types that compile best.
# mypy: disable-error-code="assignment"

import numpy as np

from brainbundles.kernels.compiler import kernel


@kernel(inline="always")
def _spline(position: float, size: int) -> tuple:
    position = min(max(position, 0.0), size - 1.0)
    middle = int(position + 0.5)
    off = np.float32(position - middle)
    half = np.float32(0.5)
    indices = np.uint64(max(middle - 1, 0)), np.uint64(middle), np.uint64(min(middle + 1, size - 1))
    return indices, (half * (half - off) ** 2, np.float32(0.75) - off * off, half * (half + off) ** 2)


@kernel(fastmath=True)
def sample_spline(volume: np.ndarray, matrix: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    """Sets the `wanted` voxels of `out` to the quadratic B-spline of `volume` at `matrix @ (i, j, k, 1)`.

    Unlike linear interpolation, it blurs alike wherever a sample falls between voxels.
    """
    nx, ny, nz = volume.shape
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                if not wanted[i, j, k]:
                    continue
                xs, us = _spline(matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3], nx)
                ys, vs = _spline(matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3], ny)
                zs, ws = _spline(matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3], nz)
                total = np.float32(0)
                for a in range(3):
                    for b in range(3):
                        x, y = xs[a], ys[b]
                        row = ws[0] * volume[x, y, zs[0]] + ws[1] * volume[x, y, zs[1]] + ws[2] * volume[x, y, zs[2]]
                        total += us[a] * vs[b] * row
                out[i, j, k] = total


@kernel(inline="always")
def _linear(volume: np.ndarray, x: float, y: float, z: float) -> float:
    nx, ny, nz = volume.shape
    x, y, z = min(max(x, 0.0), nx - 1.001), min(max(y, 0.0), ny - 1.001), min(max(z, 0.0), nz - 1.001)
    a, b, c, one = np.uint64(x), np.uint64(y), np.uint64(z), np.uint64(1)
    u, v, w = np.float32(x - a), np.float32(y - b), np.float32(z - c)
    p = volume[a, b, c] + w * (volume[a, b, c + one] - volume[a, b, c])
    q = volume[a, b + one, c] + w * (volume[a, b + one, c + one] - volume[a, b + one, c])
    r = volume[a + one, b, c] + w * (volume[a + one, b, c + one] - volume[a + one, b, c])
    s = volume[a + one, b + one, c] + w * (volume[a + one, b + one, c + one] - volume[a + one, b + one, c])
    near, far = p + v * (q - p), r + v * (s - r)
    return near + u * (far - near)


@kernel(fastmath=True)
def meet_halfway(
    images: np.ndarray, displacement: np.ndarray, wanted: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    """Sets `out` (2, X, Y, Z) to the mean and the difference of `images`, each moved by half of the `displacement`."""
    line = np.empty((3, displacement.shape[3]), np.float32)
    for i in range(first, last):
        for j in range(out.shape[2]):
            a, b, u, v = i // 2, j // 2, np.float32(0.25 + 0.5 * (i % 2)), np.float32(0.25 + 0.5 * (j % 2))
            for axis in range(3):
                part = displacement[axis]
                for c in range(line.shape[1]):
                    near = part[a, b, c] + v * (part[a, b + 1, c] - part[a, b, c])
                    far = part[a + 1, b, c] + v * (part[a + 1, b + 1, c] - part[a + 1, b, c])
                    line[axis, c] = near + u * (far - near)
            for k in range(out.shape[3]):
                if wanted[i, j, k]:
                    c, w = k // 2, 0.125 + 0.25 * (k % 2)
                    x = (0.5 - w) * line[0, c] + w * line[0, c + 1]
                    y = (0.5 - w) * line[1, c] + w * line[1, c + 1]
                    z = (0.5 - w) * line[2, c] + w * line[2, c + 1]
                    earlier, later = _linear(images[0], i - x, j - y, k - z), _linear(images[1], i + x, j + y, k + z)
                    out[0, i, j, k], out[1, i, j, k] = (earlier + later) / 2, later - earlier


@kernel(fastmath=True)
def derivatives(volume: np.ndarray, voxels: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` (7, N) to the value, 3 slopes and 3 curvatures at `voxels`: flat indices, none of them on a face."""
    flat, steps = volume.ravel(), (volume.shape[1] * volume.shape[2], volume.shape[2], 1)
    for n in range(len(voxels)):
        out[0, n] = value = flat[voxels[n]]
        for axis in range(3):
            before, after = flat[voxels[n] - steps[axis]], flat[voxels[n] + steps[axis]]
            out[1 + axis, n], out[4 + axis, n] = (after - before) / 2, after + before - 2 * value


@kernel(fastmath=True)
def add_to_corners(
    voxels: np.ndarray, slopes: np.ndarray, residuals: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Adds the normal equations of `voxels` (3, N) to `out` (X, Y, Z, 9): xx, yy, zz, xy, xz, yz, and the gradient."""
    terms = np.empty(9, np.float32)
    for n in range(len(residuals)):
        x, y, z, r, weight = slopes[0, n], slopes[1, n], slopes[2, n], residuals[n], weights[n]
        terms[0], terms[1], terms[2], terms[3], terms[4], terms[5] = x * x, y * y, z * z, x * y, x * z, y * z
        terms[6], terms[7], terms[8] = x * r, y * r, z * r
        i, j, k = voxels[0, n], voxels[1, n], voxels[2, n]
        for a in range(2):
            for b in range(2):
                for c in range(2):
                    share = (3 if a == i % 2 else 1) * (3 if b == j % 2 else 1) * (3 if c == k % 2 else 1)
                    part = weight * np.float32(share / 64)
                    p, q, s = np.uint64(i // 2 + a), np.uint64(j // 2 + b), np.uint64(k // 2 + c)
                    for term in range(9):
                        out[p, q, s, term] += part * terms[term]
