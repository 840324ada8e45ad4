"""Normal ranges of slant's volumes: the reference's curves, with the calibration that adapts them to one model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from brainbundles.errors import UsageError

CURVES, CALIBRATION = (Path(__file__).with_name(name) for name in ("curves.json", "calibration.json"))
HEAD = "head"  # the basis of a scan with an intracranial volume. That of any other is the person's sex, "F" or "M".
USUAL_HEAD_MM3 = 1_430_000
Z_95 = 1.6449


class Band(NamedTuple):
    """A distribution of volumes whose logarithm is normal on each side of its `median`, each with its deviation."""

    median: np.ndarray
    below: np.ndarray
    above: np.ndarray

    def z(self, mm3: ArrayLike) -> np.ndarray:
        distance = np.log(np.maximum(mm3, 1) / self.median)
        return distance / np.where(distance < 0, self.below, self.above)

    def scaled(self, factor: float) -> "Band":
        return self._replace(median=self.median * factor)

    def volume(self, z: float) -> np.ndarray:
        return self.median * np.exp(z * (self.below if z < 0 else self.above))


@dataclass(frozen=True)
class Curves:
    """For each basis, its first and last `ages`, and by name the Chebyshev series of the logarithms of a `Band`."""

    ages: Mapping[str, tuple[float, float]]
    series: Mapping[str, Mapping[str, list[list[float]]]]

    def band(self, name: str, basis: str, ages: ArrayLike) -> Band:
        x = np.interp(ages, self.ages[basis], (-1, 1))  # type: ignore[arg-type]
        return Band(*(np.exp(chebyshev.chebval(x, series)) for series in self.series[basis][name]))


@dataclass(frozen=True)
class Norms:
    """`curves` as the model with the checksums `weights` measures them.

    `factors` are, for "head" and "sex" and by name: the factor of the median at the middle of the calibration's `ages`,
    that of each decade more, that of the deviations, and the power of the head's size that a share of the head follows.
    `asymmetries` are 5th and 95th centiles, in percent. They come from `people` healthy heads in slices of up to
    `slice_mm`. One in 20 of those has more than `most_outside` structures outside centiles 5 to 95.
    """

    curves: Curves
    weights: list[str]
    people: int
    ages: list[float]
    slice_mm: float
    factors: Mapping[str, Mapping[str, list[float]]]
    asymmetries: Mapping[str, list[float]]
    most_outside: int = 0

    @property
    def names(self) -> list[str]:
        return list(self.factors[HEAD])

    def band(self, name: str, basis: str, ages: ArrayLike, size: Any = 1.0) -> Band:
        """On the basis `HEAD`, these are mm³ for each `USUAL_HEAD_MM3`, in heads of `size` times that volume."""
        median, below, above = self.curves.band(name, basis, ages)
        factor, per_decade, spread, power = self.factors[HEAD if basis == HEAD else "sex"][name]
        median = median * factor * per_decade ** decades(ages, self.ages) * size**power
        return Band(median, below * spread, above * spread)


def decades(ages: ArrayLike, span: list[float]) -> np.ndarray:
    """From the middle of `span`. A trend that was fitted within it is not carried beyond."""
    return (np.clip(ages, span[0], span[1]) - np.mean(span)) / 10


def asymmetry(left: Any, right: Any) -> Any:
    """Left minus right, as a percentage of their mean."""
    return 200 * (left - right) / np.maximum(left + right, 1)


@cache
def read_curves(path: Path = CURVES) -> Curves:
    content = json.loads(path.read_bytes())
    return Curves(content["ages"], content["series"])


def read_norms(calibration: str | PathLike[str] | None = None) -> Norms:
    """With the shipped calibration, or with a file that configs/centiles.yaml has made."""
    path = Path(calibration or CALIBRATION)
    try:
        norms = Norms(read_curves(), **json.loads(path.read_bytes()))
        for basis in norms.curves.ages:
            for name in norms.names:
                norms.band(name, basis, 50)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise UsageError(f"{path}: is no calibration of centiles ({error}); centiles.yaml makes one") from error
    return norms
