"""Columns through the cortex. Positions are in mm from the first voxel, along the axes of the grid."""

import numpy as np

from brainbundles.kernels.compiler import kernel

STEP, LONGEST = 0.25, 6.0  # mm


@kernel(fastmath=True)
def crossings(
    whiteness: np.ndarray, smooth: np.ndarray, spacing: np.ndarray, low: np.ndarray, axis: int, out: np.ndarray
) -> None:
    """Sets `out` (N, 7) to the position, outward normal and area of each point at which `whiteness` crosses 0.

    It does so between the voxels `low` (flat indices) and their next along `axis`. The normal is that of `smooth`.
    """
    _, ny, nz = whiteness.shape
    values, slopes, strides = whiteness.ravel(), smooth.ravel(), np.array([ny * nz, nz, 1])
    cell, finest = spacing.prod(), spacing.min()
    for n in range(len(low)):
        a, b, row = low[n], low[n] + strides[axis], out[n]
        share, square, across = values[a] / (values[a] - values[b]), 0.0, 0.0
        row[0], row[1], row[2] = a // (ny * nz), a // nz % ny, a % nz
        row[axis] += share
        for k in range(3):
            near, far = slopes[a - strides[k]] - slopes[a + strides[k]], slopes[b - strides[k]] - slopes[b + strides[k]]
            row[k], row[3 + k] = row[k] * spacing[k], (near + share * (far - near)) / spacing[k]
            square += row[3 + k] ** 2
        for k in range(3):
            row[3 + k] /= np.sqrt(square) + 1e-9
            across += abs(row[3 + k]) * spacing[k]
        row[6] = cell / max(across, finest)


@kernel(fastmath=True)
def tissue_shares(
    image: np.ndarray, grey: np.ndarray, fluid_level: float, whiteness: np.ndarray, fluid: np.ndarray
) -> None:
    """Sets `whiteness`, which is 0 halfway from cortex to white matter, and the share of `fluid`. All are flat."""
    one, dark = np.float32(1), np.float32(fluid_level)
    for n in range(len(image)):
        above = (image[n] - grey[n]) / max(one - grey[n], np.float32(0.03)) - np.float32(0.5)
        whiteness[n] = min(max(above, np.float32(-1.5)), np.float32(1.5))
        fluid[n] = (grey[n] - image[n]) / max(grey[n] - dark, np.float32(0.05))


@kernel()
def spread_within(open_voxels: np.ndarray, reached: np.ndarray) -> None:
    """Adds to `reached` those `open_voxels` (flat indices, on no face) that touch it, even by a corner or each other.

    With so few of them, that is far quicker than labelling the volume's components.
    """
    (_, ny, nz), flat, count = reached.shape, reached.ravel(), 0
    steps = np.array([(i * ny + j) * nz + k for i in (-1, 0, 1) for j in (-1, 0, 1) for k in (-1, 0, 1)])
    while count != len(open_voxels):
        count = len(open_voxels)
        for at in open_voxels:
            for step in steps:
                flat[at] |= flat[at + step]
        open_voxels = open_voxels[~flat[open_voxels]][::-1].copy()


@kernel(fastmath=True)
def spread_nearest(
    points: np.ndarray, spacing: np.ndarray, within: np.ndarray, first: int, nearest: np.ndarray
) -> None:
    """Hands the rows of `points` that `nearest` holds (-1 for none) on to the voxels `within`, the nearest winning.

    Both volumes are the planes from `first` on.
    """
    (nx, ny, nz), rows, chosen = nearest.shape, nearest.ravel(), within.ravel()
    sx, sy, sz = spacing.astype(np.float32)
    for a, b, c in ((1, 1, 1), (-1, -1, -1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1), (1, 1, 1)):
        for i in range(1 if a > 0 else nx - 2, nx - 1 if a > 0 else 0, a):
            for j in range(1 if b > 0 else ny - 2, ny - 1 if b > 0 else 0, b):
                x, y, line = np.float32(first + i) * sx, np.float32(j) * sy, (i * ny + j) * nz
                for k in range(1 if c > 0 else nz - 2, nz - 1 if c > 0 else 0, c):
                    if not chosen[np.uint64(line + k)]:  # unsigned, so that numba need not test an index for its sign
                        continue
                    z, least, best = np.float32(k) * sz, np.float32(1e9), np.int32(-1)
                    for step in (0, a * ny * nz, b * nz, c):
                        row = rows[np.uint64(line + k - step)]
                        at = np.uint64(max(row, 0))
                        square = (points[at, 0] - x) ** 2 + (points[at, 1] - y) ** 2 + (points[at, 2] - z) ** 2
                        is_nearer = (row >= 0) & (square < least)
                        least, best = square if is_nearer else least, row if is_nearer else best
                    rows[np.uint64(line + k)] = best


@kernel(inline="always")
def _cell(position: float, size: int) -> tuple[np.uint64, float]:
    """The first of the two voxels around `position` along one axis, and the weight of the second."""
    position = min(max(position, 0.0), size - 1.001)
    return np.uint64(int(position)), position - int(position)


@kernel(fastmath=True)
def column_heights(
    surface: np.ndarray, nearest: np.ndarray, fluid: np.ndarray, spacing: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Sets `out` to the thickness of the cortex above the rows of `surface` (position, normal) from `first` on.

    A column ends in open `fluid` (a share of each voxel), at the most fluid point of a narrow sulcus, or else halfway
    to the bank that faces it. The fluid that it has passed is taken off its length.
    """
    (nx, ny, nz), shares, rows = fluid.shape, fluid.ravel(), nearest.ravel()
    dx, dy, dz, (kx, ky, kz) = np.uint64(ny * nz), np.uint64(nz), np.uint64(1), 1 / spacing
    for n in range(len(out)):
        px, py, pz, ax, ay, az = surface[first + n]
        halfway = end = LONGEST + 1
        t = passed = peak = peak_at = peak_height = before = height = shortcut = 0.0
        while t < min(end, halfway + 1):
            t += STEP
            x, u = _cell((px + t * ax) * kx, nx)
            y, v = _cell((py + t * ay) * ky, ny)
            z, w = _cell((pz + t * az) * kz, nz)
            at = x * dx + y * dy + z
            a = shares[at] * (1 - w) + shares[at + dz] * w
            b = shares[at + dy] * (1 - w) + shares[at + dy + dz] * w
            c = shares[at + dx] * (1 - w) + shares[at + dx + dz] * w
            d = shares[at + dx + dy] * (1 - w) + shares[at + dx + dy + dz] * w
            share = min(max((a * (1 - v) + b * v) * (1 - u) + (c * (1 - v) + d * v) * u, 0.0), 1.0)
            passed, before = passed + STEP * (share + before) / 2, share
            row = rows[at + np.uint64(u > 0.5) * dx + np.uint64(v > 0.5) * dy + np.uint64(w > 0.5)]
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
