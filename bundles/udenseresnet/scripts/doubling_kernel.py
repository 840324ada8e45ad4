"""A transposed convolution of 4³ and stride 2 in which no channel sees another, at chosen voxels only."""

import numpy as np

from brainbundles.kernels.compiler import kernel


@kernel(fastmath={"contract"})
def doubled_at(padded: np.ndarray, weights: np.ndarray, voxels: np.ndarray, out: np.ndarray) -> None:
    """Adds to `out` (N, C) the result at `voxels` (N, 3). `padded` (X + 2, Y + 2, Z + 2, C) has a rim of zeros.

    `weights` is (4, 4, 4, C). No index is checked.
    """
    for n in range(len(voxels)):
        x, y, z, row = voxels[n, 0] + 1, voxels[n, 1] + 1, voxels[n, 2] + 1, out[n]
        for corner in range(8):
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            values = padded[(x >> 1) + 1 - a, (y >> 1) + 1 - b, (z >> 1) + 1 - c]
            taps = weights[(x & 1) + 2 * a, (y & 1) + 2 * b, (z & 1) + 2 * c]
            for channel in range(len(row)):
                row[channel] += values[channel] * taps[channel]
