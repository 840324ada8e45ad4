"""Noise floors: how large a change rescans show without any."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from brainbundles.io.tables.rows import format_table, read_table

from .volumes import Change

SLICES_MM = (1, 4)
_COLUMNS = ("name", *(f"floor_{mm}mm_percent" for mm in SLICES_MM))
_TREND_COUNTS_AS = 4  # rescans


class NoiseFloors:
    """The table at `path`, with a floor for each region in thin and in thick slices."""

    def __init__(self, path: str | Path) -> None:
        self.floors = {row["name"]: [float(row[x]) for x in _COLUMNS[1:]] for row in read_table(path, _COLUMNS)}

    def of(self, name: str, slice_mm: float) -> float | None:
        """In percent. Beyond the table's thickest slices it grows in proportion."""
        if name not in self.floors:
            return None
        return round(float(np.interp(slice_mm, SLICES_MM, self.floors[name])) * max(slice_mm / SLICES_MM[-1], 1), 2)


def fit_floors(rescans: Sequence[Mapping[str, Change]]) -> dict[str, float]:
    """Twice the standard deviation of each region's change in `rescans`, with left and right pooled.

    A few rescans say little about one region, so its variance is drawn towards a power of its volume.
    """
    names = [name for name in rescans[0] if any(each[name].percent is not None for each in rescans)]
    known = [(name, each[name]) for each in rescans for name in names if each[name].percent is not None]
    design = np.array([(1, np.log(change.earlier), change.is_fluid) for _, change in known])
    squares = np.array([(change.percent or 0) ** 2 + 1e-6 for _, change in known])
    terms = np.array([np.log(squares.mean()), 0, 0])
    for _ in range(50):  # a gamma regression, as squares of normal noise ask for
        terms += 0.5 * np.linalg.lstsq(design, squares / np.exp(design @ terms) - 1, rcond=None)[0]
    own, trend = defaultdict(list), defaultdict(list)
    for (name, _), square, expected in zip(known, squares, np.exp(design @ terms), strict=True):
        own[_without_side(name)].append(square)
        trend[_without_side(name)].append(expected)
    variances = {
        name: (sum(own[name]) + _TREND_COUNTS_AS * np.mean(trend[name])) / (len(own[name]) + _TREND_COUNTS_AS)
        for name in own
    }
    return {name: 2 * float(np.sqrt(variances[_without_side(name)])) for name in names}


def _without_side(name: str) -> str:
    return name.removeprefix("Left ").removeprefix("Right ")


def format_floors(thin: Mapping[str, float], thick: Mapping[str, float]) -> str:
    """No floor falls as slices get thicker: that would be the chance of a few rescans."""
    rows = [(name, round(floor, 2), round(max(floor, thick.get(name, 0)), 2)) for name, floor in thin.items()]
    return format_table(_COLUMNS, rows)
