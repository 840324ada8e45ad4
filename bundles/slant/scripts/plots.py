"""Where the points and ticks of a cohort's plots lie, in the units of their SVG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainbundles.core.cohort import Row

_LEFT, _RIGHT, _TOP, _BOTTOM, _STRIP = 48, 332, 10, 200, 56


@dataclass(frozen=True)
class Plot:
    """`points` are (entry, x, y, value, kind). Scans without an age form a swarm whose middle is at `swarm`."""

    title: str
    unit: str
    decimals: int
    quartiles: list[float]
    points: list[tuple[Row, float, float, float, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    swarm: float | None


def _axis(values: np.ndarray, start: float, end: float) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """The positions of `values`, and of round numbers among them."""
    room = max(0.06 * float(np.ptp(values)), 0.02 * float(values.max()), 0.01)
    span = (values.min() - room, values.max() + room)
    power = 10 ** np.floor(np.log10((span[1] - span[0]) / 6))
    step = next(power * times for times in (1, 2, 5, 10) if (span[1] - span[0]) / (power * times) <= 6)
    ticks = np.arange(np.ceil(max(span[0], 0) / step), span[1] / step) * step
    marks = [(round(float(np.interp(tick, span, (start, end))), 1), f"{tick:g}") for tick in ticks]
    return np.interp(values, span, (start, end)), marks


def _swarm(heights: np.ndarray, width: float) -> np.ndarray:
    """Offsets that set points of about one height side by side, so that the swarm's outline is their histogram."""
    rows, offsets = (heights // 7).astype(int), np.zeros(len(heights))
    for row in np.unique(rows):
        count = np.count_nonzero(rows == row)
        offsets[rows == row] = np.arange(count) - (count - 1) / 2
    return offsets * min(8, width / np.bincount(rows).max())


def plot_of(title: str, unit: str, scans: Sequence[tuple[Row, float | None, float, bool]]) -> Plot:
    """From each scan's entry, age, value, and whether it stands out."""
    values, ages = np.array([scan[2] for scan in scans]), np.array([scan[1] for scan in scans], float)
    ys, y_ticks = _axis(values, _BOTTOM, _TOP)
    xs, x_ticks, aged, swarm = np.zeros(len(scans)), list[tuple[float, str]](), ~np.isnan(ages), None
    if aged.any():
        xs[aged], x_ticks = _axis(ages[aged], _LEFT, _RIGHT - _STRIP * (not aged.all()))
    if not aged.all():
        width = _STRIP if aged.any() else _RIGHT - _LEFT
        swarm = _RIGHT - width / 2
        xs[~aged] = swarm + _swarm(ys[~aged], width - 16)
    points = [
        (entry, round(x, 1), round(y, 1), value, "far" if is_far else entry.status)
        for (entry, _, value, is_far), x, y in zip(scans, xs.tolist(), ys.tolist(), strict=True)
    ]
    points.sort(key=lambda point: ("ok", "doubtful", "far").index(point[-1]))  # the last lie on top
    quartiles = np.percentile(values, (25, 50, 75)).tolist()
    decimals = 0 if quartiles[1] >= 100 else 1 if quartiles[1] >= 10 else 2
    return Plot(title, unit, decimals, quartiles, points, x_ticks, y_ticks, swarm)
