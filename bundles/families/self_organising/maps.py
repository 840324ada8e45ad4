"""Self-organising maps of vectors of small integers, such as 8-bit patches: a chain of nodes, or a sheet.

Both learn by the same batch rule, with exact integer distances, so the number of threads changes no bit.
"""

from collections.abc import Callable

import numpy as np
import torch
from scipy import ndimage
from torch import nn

from brainbundles.kernels.threads import on_threads, pieces

from .distances import PANEL, WORD
from .kernels import add_rows, best_nodes, chain_positions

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


def fit_sheet(rows: np.ndarray, side: int) -> np.ndarray:
    """The nodes (side, side, width) of a square map of the int16 `rows` (N, width), which are in random order.

    It starts in the plane of their first two principal components. Rounds with a wide neighbourhood only unfold the
    sheet, for which few rows are enough; the last round takes all. See `nearest_nodes` for the limits on `rows`.
    """
    first = rows[: 16 * side**2].astype(np.float64)
    variances, axes = np.linalg.eigh(np.cov(first.T, bias=True))
    axes *= np.sign(axes[np.abs(axes).argmax(0), range(len(axes))]) * np.sqrt(variances.clip(0))
    steps = np.linspace(-1, 1, side)[:, None]
    nodes = (first.mean(0) + (steps * axes[:, -1])[:, None] + steps * axes[:, -2]).clip(first.min(0), first.max(0))
    sizes = np.geomspace(len(first), len(rows) / 3, 16).astype(int).clip(len(first))
    sizes[-1], start = len(rows), 0
    for radius, size in zip(np.geomspace(side / 5, 0.2, len(sizes)), sizes, strict=True):
        start = start if start + size <= len(rows) else 0
        nodes = _batch_step(nodes, rows[start : (start := start + size)], _winners_among(nodes), radius)
    return nodes


def nearest_nodes(rows: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the int16 `rows` (N, width), the nearest of the rounded `nodes` (M, width), and its squared distance.

    The width must be even, and no row or node longer than 26,000.
    """
    search, winners, distances = _searcher(nodes), np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)

    def find(part: slice) -> None:
        winners[part], distances[part] = search(rows[part])

    on_threads(find, pieces(len(rows), 2**15))
    return winners, distances


def _panels(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grouped = nodes.round().astype(np.int16).reshape(len(nodes) // PANEL, PANEL, -1, 2)
    return np.ascontiguousarray(grouped.swapaxes(1, 2)), np.square(grouped, dtype=np.int32).sum((2, 3), dtype=np.int32)


def _check_rows(rows: np.ndarray, nodes: np.ndarray) -> None:
    if rows.dtype != np.int16 or rows.shape[1:] != nodes.shape[1:]:
        raise ValueError(f"the map takes int16 rows of width {nodes.shape[1]}, not {rows.dtype} {rows.shape}")


def _searcher(nodes: np.ndarray) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    panels, norms = _panels(np.pad(nodes, ((0, -len(nodes) % WORD), (0, 0)), mode="edge"))

    def search(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _check_rows(rows, nodes)
        winners, distances = np.empty((2, len(rows)), np.int64)
        best_nodes(np.ascontiguousarray(rows), panels, norms, winners, distances)
        return winners, distances

    return search


def _winners_among(sheet: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    search = _searcher(sheet.reshape(-1, sheet.shape[-1]))
    return lambda rows: search(rows)[0]


def _locator(nodes: np.ndarray, levels: int) -> Callable[[np.ndarray], np.ndarray]:
    panels, norms = _panels(nodes)

    def locate(rows: np.ndarray) -> np.ndarray:
        _check_rows(rows, nodes)
        positions = np.empty(len(rows))
        chain_positions(np.ascontiguousarray(rows), panels, norms, levels, positions)
        return positions

    return locate


def _train(nodes: np.ndarray, own: slice, level: int, rows: np.ndarray, radii: np.ndarray) -> None:
    sample = rows[: 128 * (own.stop - own.start)]
    for radius in radii:
        nodes[own] = _batch_step(nodes[own], sample, _locator(nodes, level), radius)


def _batch_step(
    nodes: np.ndarray, rows: np.ndarray, locate: Callable[[np.ndarray], np.ndarray], radius: float
) -> np.ndarray:
    """Moves each of `nodes` (..., width) to the mean of the rows that it and its neighbours win, if there are any."""
    winners, sums = np.empty(len(rows), np.int64), np.zeros(nodes.shape)

    def find(part: slice) -> None:
        winners[part] = locate(rows[part]).round()

    on_threads(find, pieces(len(rows), 8192))
    add_rows(rows, winners, sums.reshape(-1, rows.shape[1]))
    counts = np.bincount(winners, minlength=sums[..., 0].size).reshape(*nodes.shape[:-1], 1).astype(np.float64)
    radii = [radius] * (nodes.ndim - 1) + [0]
    sums, counts = (ndimage.gaussian_filter(each, radii, mode="constant", truncate=3) for each in (sums, counts))
    return np.divide(sums, counts, out=nodes.copy(), where=counts > 0)
