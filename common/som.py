"""A one-dimensional self-organising map of 4,096 nodes, for vectors of small integers such as 8-bit patches."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from torch import nn

from .kernels.som import add_rows, chain_positions
from .kernels.vectors import PANEL
from .threads import on_threads, pieces

_LENGTHS = (PANEL, PANEL**2, PANEL**3)
_RADII = np.geomspace(5, 0.5, 8)  # of the neighbourhood, in nodes, for each round of training


class SelfOrganisingMap(nn.Module):
    """A chain of nodes that snakes through vectors of an even `width`, and gives each its position along it.

    Two coarser chains, of 16 and 256 nodes, guide the search for the best node: it takes 112 comparisons instead of
    4,096, and may end at a node that is good but not the best. All distances are exact integers.
    """

    nodes: torch.Tensor
    length = _LENGTHS[-1]

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("nodes", torch.zeros(sum(_LENGTHS), width))

    def fit(self, rows: np.ndarray) -> "SelfOrganisingMap":
        """Trains on the int16 `rows` (N, width), in random order, by Kohonen's batch rule, from coarse to fine."""
        nodes, start = np.zeros(self.nodes.shape), 0
        by_mean = np.argsort(rows[: self.length].sum(1), kind="stable")
        chain = rows[by_mean[np.linspace(0, len(by_mean) - 1, PANEL).astype(int)]].astype(np.float64)
        for level, length in enumerate(_LENGTHS, 1):
            own = slice(start, start := start + length)
            nodes[own] = ndimage.zoom(chain, (length / len(chain), 1), order=1, mode="nearest", grid_mode=True)
            _train(nodes, own, level, rows, _RADII)
            chain = nodes[own]
        self.nodes.copy_(torch.from_numpy(nodes.round()))
        return self

    def adapt(self, rows: np.ndarray) -> "SelfOrganisingMap":
        """A copy of this trained map after the second half of the rounds of training on `rows`."""
        nodes, start = self.nodes.cpu().numpy().astype(np.float64), 0
        for level, length in enumerate(_LENGTHS, 1):
            _train(nodes, slice(start, start := start + length), level, rows, _RADII[len(_RADII) // 2 :])
        adapted = SelfOrganisingMap(nodes.shape[1])
        adapted.nodes.copy_(torch.from_numpy(nodes.round()))
        return adapted

    def locator(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function from int16 rows (N, width) to their continuous positions, from 0 to 4,095."""
        return _locator(self.nodes.cpu().numpy(), len(_LENGTHS))


def _locator(nodes: np.ndarray, levels: int) -> Callable[[np.ndarray], np.ndarray]:
    grouped = nodes.round().astype(np.int16).reshape(len(nodes) // PANEL, PANEL, -1, 2)
    panels = np.ascontiguousarray(grouped.swapaxes(1, 2))
    norms = np.square(grouped, dtype=np.int32).sum((2, 3), dtype=np.int32)

    def locate(rows: np.ndarray) -> np.ndarray:
        if rows.dtype != np.int16 or rows.shape[1:] != nodes.shape[1:]:
            raise ValueError(f"the map takes int16 rows of width {nodes.shape[1]}, not {rows.dtype} {rows.shape}")
        positions = np.empty(len(rows))
        chain_positions(np.ascontiguousarray(rows), panels, norms, levels, positions)
        return positions

    return locate


def _train(nodes: np.ndarray, own: slice, level: int, rows: np.ndarray, radii: np.ndarray) -> None:
    sample = rows[: 128 * (own.stop - own.start)]
    for radius in radii:
        nodes[own] = _batch_step(nodes[own], sample, _locator(nodes, level), radius)


def _batch_step(
    chain: np.ndarray, rows: np.ndarray, locate: Callable[[np.ndarray], np.ndarray], radius: float
) -> np.ndarray:
    """Moves each node to the mean of the rows that it and its neighbours win. One that wins none stays."""
    winners, sums = np.empty(len(rows), np.int64), np.zeros(chain.shape)

    def find(part: slice) -> None:
        winners[part] = locate(rows[part]).round()

    on_threads(find, pieces(len(rows), 8192))
    add_rows(rows, winners, sums)
    counts = np.bincount(winners, minlength=len(chain))[:, None].astype(np.float64)
    sums, counts = (ndimage.gaussian_filter1d(each, radius, 0, mode="constant", truncate=3) for each in (sums, counts))
    return np.divide(sums, counts, out=chain.copy(), where=counts > 0)
