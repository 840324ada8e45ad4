"""The voxel head of a tile network. Arrays are float32 and C-contiguous, with multiples of 16 channels, last."""

import numpy as np

from brainbundles.kernels.compiler import kernel
from brainbundles.kernels.products import COLUMNS, ROWS, add_product, add_scaled, aligned_zeros, copy_at_least

_BATCH = 8 * ROWS


@kernel(inline="always")
def _interpolate(volume: np.ndarray, shift: int, x: int, y: int, z: int, out: np.ndarray, start: int) -> None:
    """Adds to `out`, from `start`, the value at (x, y, z) of a `volume` whose voxel `j` lies at `j << shift`."""
    (nx, ny, nz, channels), step = volume.shape, 1 << shift
    u, v, w = x & (step - 1), y & (step - 1), z & (step - 1)
    for a in range(2 if u else 1):
        for b in range(2 if v else 1):
            line = (min((x >> shift) + a, nx - 1) * ny + min((y >> shift) + b, ny - 1)) * nz
            share = np.float32((u if a else step - u) * (v if b else step - v)) * np.float32(1 / step**3)
            for c in range(2 if w else 1):
                cell = (line + min((z >> shift) + c, nz - 1)) * channels
                for channel in range(0, channels, COLUMNS):
                    add_scaled((volume, cell + channel), (out, start + channel), share * (w if c else step - w))


@kernel()
def _add_layer(inputs: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    depth, width = weights.shape
    for column in range(0, width, COLUMNS):
        for n in range(0, len(inputs), ROWS):
            add_product(
                (inputs, n * depth, depth, 1), (weights, column, width), (out, n * width + column, width), depth
            )


@kernel()
def score_voxels(
    full: np.ndarray,
    half: np.ndarray,
    quarter: np.ndarray,
    inner: np.ndarray,
    bias: np.ndarray,
    outer: np.ndarray,
    slope: float,
    voxels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fills `out` (N, K) with the first K logits of `voxels` (3, N), as `voxel_head.Head` defines them.

    `full` is a volume, or else holds the features (N, C) of those voxels alone.
    """
    own = full.shape[-1]
    features, hidden = aligned_zeros(_BATCH, len(inner)), aligned_zeros(_BATCH, len(outer))
    logits = aligned_zeros(_BATCH, outer.shape[1])
    for first in range(0, len(out), _BATCH):
        count = min(_BATCH, len(out) - first)
        features.reshape(-1)[:] = 0
        logits.reshape(-1)[:] = 0
        for n in range(count):
            x, y, z = voxels[0, first + n], voxels[1, first + n], voxels[2, first + n]
            row = first + n if full.ndim == 2 else (x * full.shape[1] + y) * full.shape[-2] + z
            for c in range(0, own, COLUMNS):
                copy_at_least((full, row * own + c), (features, n * len(inner) + c), -np.inf)
            for c in range(0, len(outer), COLUMNS):
                copy_at_least((bias, c), (hidden, n * len(outer) + c), -np.inf)
            _interpolate(half, 1, x, y, z, features, n * len(inner) + own)
            _interpolate(quarter, 2, x, y, z, logits, n * logits.shape[1])
        _add_layer(features, inner, hidden)
        for n in range(count):
            for c in range(len(outer)):
                hidden[n, c] *= slope if hidden[n, c] < 0 else np.float32(1)
        _add_layer(hidden, outer, logits)
        for n in range(count):
            for c in range(out.shape[1]):
                out[first + n, c] = logits[n, c]
