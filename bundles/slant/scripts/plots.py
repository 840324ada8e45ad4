"""Where the curves, points and ticks of a plot against age lie, in the units of its SVG."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .centiles.norms import Z_95, Band

_Z_75 = 0.6745


@dataclass(frozen=True)
class Axis:
    """It puts the values from `low` to `high` at the positions from `start` to `end`, with at most `most` ticks."""

    low: float
    high: float
    start: float
    end: float
    most: int = 6

    @classmethod
    def around(cls, values: ArrayLike, start: float, end: float, most: int = 6) -> "Axis":
        low, high = float(np.min(values)), float(np.max(values))
        room = max(0.06 * (high - low), 0.02 * high * (high == low), 0.001)
        return cls(max(low - room, 0), high + room, start, end, most)

    def place(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values, float), (self.low, self.high), (self.start, self.end)).round(1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The positions and texts of round numbers."""
        span = self.high - self.low
        power = 10 ** np.floor(np.log10(span / self.most))
        step = next(power * times for times in (1, 2, 5, 10) if span / (power * times) <= self.most)
        return [(float(self.place(x)), f"{x:g}") for x in np.arange(np.ceil(self.low / step), self.high / step) * step]


@dataclass(frozen=True)
class NormalCurves:
    """The points of SVG shapes: the areas between centiles 5 and 95 and between 25 and 75, and the median."""

    outer: str
    inner: str
    median: str

    @classmethod
    def of(cls, band: Band, ages: np.ndarray, x: Axis, y: Axis) -> "NormalCurves":
        def line(z: float, way: int = 1) -> str:
            return " ".join(
                f"{a:g},{b:g}" for a, b in zip(x.place(ages)[::way], y.place(band.volume(z))[::way], strict=True)
            )

        return cls(f"{line(-Z_95)} {line(Z_95, -1)}", f"{line(-_Z_75)} {line(_Z_75, -1)}", line(0))


def extent(band: Band) -> list[float]:
    """The least and the most that its curves reach."""
    return [float(band.volume(-Z_95).min()), float(band.volume(Z_95).max())]


def swarm(heights: np.ndarray, width: float) -> np.ndarray:
    """Offsets that set points of about one height side by side, so that the swarm's outline is their histogram."""
    rows, offsets = (heights // 7).astype(int), np.zeros(len(heights))
    for row in np.unique(rows):
        count = np.count_nonzero(rows == row)
        offsets[rows == row] = np.arange(count) - (count - 1) / 2
    return offsets * min(8, width / np.bincount(rows).max())
