"""Describe and compare methods that were scored on the same scans."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

_RESAMPLES = 2000
_FEWEST_TO_RESAMPLE = 5


@dataclass(frozen=True)
class Description:
    """Quartiles are interpolated linearly. `sd` is the sample's (n - 1), and None for one value."""

    n: int
    mean: float
    sd: float | None
    minimum: float
    q1: float
    median: float
    q3: float
    maximum: float
    iqr: float


@dataclass(frozen=True)
class Friedman:
    """Friedman's test, corrected for ties, with Kendall's W and its 95% interval."""

    chi_square: float
    degrees_of_freedom: int
    p: float
    kendalls_w: float
    kendalls_w_interval: tuple[float, float] | None


@dataclass(frozen=True)
class Pair:
    """Wilcoxon's two-sided signed-rank test of `first` minus `second`.

    Cohen's d divides the mean difference by the pooled standard deviation, and is None if that is 0.
    """

    first: str
    second: str
    mean_difference: float
    p: float
    p_bonferroni: float
    cohens_d: float | None
    cohens_d_interval: tuple[float, float] | None


@dataclass(frozen=True)
class Comparison:
    n: int
    friedman: Friedman
    pairs: list[Pair]


def describe(values: Sequence[float]) -> Description:
    low, q1, median, q3, high = np.percentile(values, [0, 25, 50, 75, 100]).tolist()
    sd = float(np.std(values, ddof=1)) if len(values) > 1 else None
    return Description(len(values), float(np.mean(values)), sd, low, q1, median, q3, high, q3 - q1)


def compare(scores: Mapping[str, Sequence[float]]) -> Comparison:
    """Compare two or more methods, each with a score for the same two or more scans, in the same order."""
    if len(scores) < 2 or len({len(values) for values in scores.values()}) > 1 or min(map(len, scores.values())) < 2:
        raise ValueError("a comparison needs two or more methods, scored on the same two or more scans")
    table = np.column_stack([np.asarray(values, float) for values in scores.values()])
    scans, methods = table.shape
    # Ranks must not turn on the last bits of a sum.
    ranks = stats.rankdata(table.round(12), axis=1)
    w = _kendalls_w(ranks)
    chi_square = scans * (methods - 1) * w  # scipy's `friedmanchisquare` refuses two methods
    p = float(stats.chi2.sf(chi_square, methods - 1))
    friedman = Friedman(chi_square, methods - 1, p, w, _interval(_kendalls_w, ranks))

    pairs = []
    couples = list(combinations(enumerate(scores), 2))
    for (i, first), (j, second) in couples:
        differences = (table[:, i] - table[:, j]).round(12)
        p = float(stats.wilcoxon(differences[differences != 0]).pvalue) if differences.any() else 1.0
        d = _cohens_d(table[:, [i, j]])
        interval = None if d is None else _interval(_cohens_d, table[:, [i, j]])
        pairs.append(Pair(first, second, float(differences.mean()), p, min(1.0, p * len(couples)), d, interval))
    return Comparison(scans, friedman, pairs)


def _kendalls_w(ranks: np.ndarray) -> float:
    """The share of the ranks' variance that lies between methods. In this form, ties need no further term."""
    centred = ranks - (ranks.shape[1] + 1) / 2
    spread = np.square(centred).sum()
    return float(np.square(centred.sum(axis=0)).sum() / (len(ranks) * spread)) if spread else 0.0


def _cohens_d(pair: np.ndarray) -> float | None:
    pooled = np.sqrt(pair.var(axis=0, ddof=1).mean())
    return float((pair[:, 0] - pair[:, 1]).mean() / pooled) if pooled > 1e-12 else None


def _interval(statistic: Callable[[np.ndarray], float | None], rows: np.ndarray) -> tuple[float, float] | None:
    """A seeded 95% percentile bootstrap over scans, without the resamples for which the statistic is undefined.

    One such resample would leave scipy's `bootstrap` with no interval.
    """
    if len(rows) < _FEWEST_TO_RESAMPLE:
        return None
    random = np.random.default_rng(0)
    values = (statistic(rows[random.integers(len(rows), size=len(rows))]) for _ in range(_RESAMPLES))
    low, high = np.percentile([value for value in values if value is not None], [2.5, 97.5]).tolist()
    return low, high
