"""Sparse scores: each voxel keeps its K likeliest channels, as K channel numbers followed by their K scores."""

import numpy as np

from .compiler import kernel
from .resample import neighbours

NEGLIGIBLE = 0.004


@kernel(inline="always")
def _exp(x: np.float32) -> np.float32:
    """The exponential of `x` ≤ 0 to within 0.00003, by squaring: unlike the library's, it vectorises."""
    part = max(x, np.float32(-20)) * np.float32(1 / 256)
    power = np.float32(1) + part * (np.float32(1) + part * np.float32(0.5))
    for _ in range(8):
        power *= power
    return power


@kernel(fastmath=True, error_model="numpy")
def add_scores(
    logits: np.ndarray, bests: np.ndarray, channels: np.ndarray, cells: np.ndarray, sparse: np.ndarray
) -> None:
    """Adds the softmax of `logits` (N, C) to the rows `cells` of `sparse` (V, 2K).

    The columns stand for `channels`, and `bests` (N) are the rows' maxima.
    """
    keep, odds, near = sparse.shape[1] // 2, np.empty(len(channels), np.float32), np.empty(len(channels), np.uint32)
    for n in range(len(cells)):
        cell, count, total = np.uint64(cells[n]), 0, np.float32(0)
        for column in range(len(channels)):
            odds[column] = _exp(logits[n, column] - bests[n])
            total += odds[column]
        for column in range(len(channels)):
            near[np.uint64(count)] = column
            count += odds[column] >= total * np.float32(NEGLIGIBLE)
        has_room = count <= keep and sparse[cell, keep] == 0  # an empty row
        for rival in range(count):
            channel, probability, weakest = channels[near[rival]], odds[near[rival]] / total, 0
            if has_room:
                sparse[cell, rival], sparse[cell, keep + rival] = channel, probability
                continue
            for slot in range(keep):
                if sparse[cell, slot] == channel:
                    sparse[cell, keep + slot] += probability
                    break
                if sparse[cell, keep + slot] < sparse[cell, keep + weakest]:
                    weakest = slot
            else:
                if probability > sparse[cell, keep + weakest]:
                    sparse[cell, weakest], sparse[cell, keep + weakest] = channel, probability


@kernel(inline="always")
def _lead(sparse: np.ndarray, x: int, y: int, z: int, channel: np.float32) -> float:
    """The score of `channel` at a voxel, less that of all others."""
    keep, lead, i, j, k = sparse.shape[3] // 2, np.float32(0), np.uint64(x), np.uint64(y), np.uint64(z)
    for slot in range(keep):
        lead += sparse[i, j, k, keep + slot] * (np.float32(1) if sparse[i, j, k, slot] == channel else np.float32(-1))
    return float(lead)


@kernel()
def best_labels(sparse: np.ndarray, matrix: np.ndarray, mask: np.ndarray, ids: np.ndarray, out: np.ndarray) -> None:
    """Within `mask`, sets `out[i, j, k]` to the id of the best channel at `matrix @ (i, j, k, 1)`.

    The scores of `sparse` (X, Y, Z, 2K) are interpolated trilinearly. They reach two voxels beyond its faces.
    """
    nx, ny, nz, keep = sparse.shape[0], sparse.shape[1], sparse.shape[2], sparse.shape[3] // 2
    totals, touched = np.zeros(len(ids), np.float32), np.empty(8 * keep, np.int64)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                if not mask[i, j, k]:
                    continue
                x = matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3]
                y = matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3]
                z = matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3]
                if not (-2 <= x <= nx + 1 and -2 <= y <= ny + 1 and -2 <= z <= nz + 1):
                    continue
                x0, x1, u = neighbours(x, nx)
                y0, y1, v = neighbours(y, ny)
                z0, z1, w = neighbours(z, nz)
                # Nearly everywhere, the best channel of the nearest voxel has more than all others together.
                nearest = sparse[x1 if u > 0.5 else x0, y1 if v > 0.5 else y0, z1 if w > 0.5 else z0]
                guess, lead = nearest[nearest[keep:].argmax()], 0.0
                for a, b, share in (
                    (x0, y0, (1 - u) * (1 - v)),
                    (x0, y1, (1 - u) * v),
                    (x1, y0, u * (1 - v)),
                    (x1, y1, u * v),
                ):
                    lead += share * ((1 - w) * _lead(sparse, a, b, z0, guess) + w * _lead(sparse, a, b, z1, guess))
                if lead > 0:
                    out[i, j, k] = ids[int(guess)]
                    continue
                count, best = 0, 0
                for corner in range(8):
                    a, b, c = corner & 1, corner & 2, corner & 4
                    weight = (u if a else 1 - u) * (v if b else 1 - v) * (w if c else 1 - w)
                    row = sparse[x1 if a else x0, y1 if b else y0, z1 if c else z0]
                    for slot in range(keep):
                        if row[keep + slot] > 0:
                            channel = int(row[slot])
                            totals[channel] += weight * row[keep + slot]
                            best = channel if totals[channel] > totals[best] else best
                            touched[count] = channel
                            count += 1
                out[i, j, k] = ids[best]
                for n in range(count):
                    totals[touched[n]] = 0
