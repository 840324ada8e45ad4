"""The inner loops of a one-dimensional self-organising map."""

import numpy as np
from numba import njit

from .vectors import PANEL, distances_of_one


@njit(cache=True, nogil=True)
def chain_positions(rows: np.ndarray, panels: np.ndarray, norms: np.ndarray, levels: int, out: np.ndarray) -> None:
    """The continuous position of each of the int16 `rows` on the last of `levels` chains of 16, 256, ... nodes.

    The chains follow each other in `panels`, so the children of a node are one panel. A chain is searched among the
    children of the last winner and of its two neighbours.
    """
    distances = np.zeros((1, 3 * PANEL), np.int32)
    for row in range(len(rows)):
        winner, base, length, best, count = 0, 0, 1, 0, 0
        for _ in range(levels):
            first = max(min(winner - 1, length - 3), 0)
            count = min(3, length) * PANEL
            for i in range(count // PANEL):
                distances_of_one(rows, row, panels, norms, base + first + i, distances, i * PANEL)
            least = 2**62
            for i in range(count):
                least = min(least, distances[0, i] * 64 + i)
            best = least & 63
            winner, base, length = first * PANEL + best, base + length, length * PANEL
        out[row] = winner
        if 0 < best < count - 1:
            # The vertex of the parabola through three distances lies towards the more similar neighbour.
            left, right = distances[0, best - 1] - distances[0, best], distances[0, best + 1] - distances[0, best]
            out[row] += 0.499 * (left - right) / (left + right)


@njit(cache=True, nogil=True)
def add_rows(rows: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> None:
    """Adds `rows[i]` to `sums[nodes[i]]`."""
    for i in range(len(rows)):
        node = nodes[i]
        for column in range(rows.shape[1]):
            sums[node, column] += rows[i, column]
