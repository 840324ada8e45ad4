"""Sparse scores: each voxel keeps its K likeliest channels, as K channel numbers followed by their K scores."""

import numpy as np

from .compiler import kernel
from .resample import neighbours

NEGLIGIBLE = 0.004
_OUT_OF_REACH = np.float32(10)  # a logit this far below the best adds under 0.005% to the softmax's sum


@kernel()
def add_scores(
    logits: np.ndarray, bests: np.ndarray, channels: np.ndarray, cells: np.ndarray, sparse: np.ndarray
) -> None:
    """Adds the softmax of `logits` (N, C) to the rows `cells` of `sparse` (V, 2K).

    The columns stand for `channels`, and `bests` (N) are the rows' maxima.
    """
    keep, odds, near = sparse.shape[1] // 2, np.empty(len(channels), np.float32), np.empty(len(channels), np.int64)
    for n in range(len(cells)):
        row, count, total = sparse[cells[n]], 0, np.float32(0)
        for column in range(len(channels)):
            near[count] = column
            count += logits[n, column] > bests[n] - _OUT_OF_REACH
        for rival in range(count):
            odds[rival] = np.exp(logits[n, near[rival]] - bests[n])
            total += odds[rival]
        for rival in range(count):
            column, probability = near[rival], odds[rival] / total
            if probability < NEGLIGIBLE:
                continue
            weakest = 0
            for slot in range(keep):
                if row[slot] == channels[column]:
                    row[keep + slot] += probability
                    break
                if row[keep + slot] < row[keep + weakest]:
                    weakest = slot
            else:
                if probability > row[keep + weakest]:
                    row[weakest], row[keep + weakest] = channels[column], probability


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
