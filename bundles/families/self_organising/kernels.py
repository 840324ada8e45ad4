"""The inner loops of self-organising maps."""

import numpy as np

from brainbundles.kernels.compiler import kernel

from .distances import PANEL, WORD, below, distances_of_one, lowest_bit


@kernel()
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


@kernel()
def best_nodes(rows: np.ndarray, panels: np.ndarray, norms: np.ndarray, winners: np.ndarray, out: np.ndarray) -> None:
    """For each of the int16 `rows`, the first nearest of a multiple of 64 nodes, and in `out` its squared distance."""
    count = len(panels) * PANEL
    distances = np.zeros((1, count), np.int32)
    for row in range(len(rows)):
        for panel in range(len(panels)):
            distances_of_one(rows, row, panels, norms, panel, distances, panel * PANEL)
        least = distances[0, 0]
        for i in range(count):
            least = min(least, distances[0, i])
        for start in range(count - WORD, -1, -WORD):
            bits = below(distances, start, np.int32(least + 1))
            if bits:
                winners[row] = start + lowest_bit(bits)
        total = np.int64(least)
        for column in range(rows.shape[1]):
            total += np.int64(rows[row, column]) ** 2
        out[row] = total


@kernel()
def add_rows(rows: np.ndarray, nodes: np.ndarray, sums: np.ndarray) -> None:
    """Adds `rows[i]` to `sums[nodes[i]]`."""
    for i in range(len(rows)):
        node = nodes[i]
        for column in range(rows.shape[1]):
            sums[node, column] += rows[i, column]
