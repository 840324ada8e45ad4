"""Fit smooth curves for slant's structures and totals to the centile tables of the iSTAGING reference."""

import csv
import gzip
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import total_definitions
from brainbundles.errors import InputError
from brainbundles.io.tables.rows import read_table

from .norms import HEAD, Z_95, Curves

_FILES = {HEAD: "centiles_per_head_size.csv.gz", "F": "centiles_women.csv.gz", "M": "centiles_men.csv.gz"}
_DEGREES = (6, 4, 4)  # of the median and the two deviations
# The reference divides our cerebral white matter, and has neither the optic chiasm nor the fluid between structures.
_THEIR_IDS = {44: set(range(81, 95, 2)), 45: set(range(82, 95, 2)), 46: set(), 69: set()}
_CORPUS_CALLOSUM = 95


def fit_curves(folder: Path, table: LabelTable) -> Curves:
    """From `regions.tsv` and the tables of centiles in `folder`."""
    regions = {_plain(x["name"]): set(map(int, x["sum_of"].split())) for x in read_table(folder / "regions.tsv", [])}
    ages, series = {}, {}
    for basis, file in _FILES.items():
        centiles = _read_centiles(folder / file)
        years = next(iter(centiles.values()))[:, 0]
        known = {name: ids for name, ids in regions.items() if name in centiles}
        ages[basis] = years[0], years[-1]
        series[basis] = {
            name: _fitted([(sign, centiles[region]) for region, sign in _terms(ids, known).items()])
            for name, ids in _their_ids(table).items()
            if ids
        }
    return Curves(ages, series)


def _plain(name: str) -> str:
    """The reference's files spell a region in several ways."""
    return re.sub(r"[\W_]", "", name.lower())


def _read_centiles(path: Path) -> dict[str, np.ndarray]:
    """For each region, rows of the age and the 5th, 50th and 95th centile."""
    rows = defaultdict(list)
    try:
        with gzip.open(path, "rt", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                rows[_plain(row["VarName"])].append([row[x] for x in ("Age", "centile_5", "centile_50", "centile_95")])
        return {name: np.array(each, float) for name, each in rows.items()}
    except (OSError, KeyError, ValueError) as error:
        raise InputError(path, f"is no table of the reference's centiles ({error})") from error


def _their_ids(table: LabelTable) -> dict[str, set[int]]:
    found = {}
    for name, members in (total_definitions(table) | {label.name: {label} for label in table}).items():
        ours = {label.index for label in members}
        found[name] = {theirs for index in ours for theirs in _THEIR_IDS.get(index, {index})}
        if {44, 45} <= ours:
            found[name].add(_CORPUS_CALLOSUM)
    return found


def _terms(ids: set[int], regions: Mapping[str, set[int]]) -> dict[str, int]:
    """Few regions that, each with its sign, add up to `ids`."""

    def cover(left: set[int]) -> list[str]:
        largest = max((name for name in regions if regions[name] <= left), key=lambda name: len(regions[name]))
        return [largest, *(cover(rest) if (rest := left - regions[largest]) else [])]

    parts = cover(ids)
    for whole, held in regions.items():
        # A difference is as uncertain as its terms, so it serves only where little is taken off.
        if len(parts) > 2 and ids < held and len(held - ids) < 0.2 * len(ids) and len(extra := cover(held - ids)) == 1:
            return {whole: 1, extra[0]: -1}
    return dict.fromkeys(parts, 1)


def _fitted(terms: list[tuple[int, np.ndarray]]) -> list[list[float]]:
    """The terms' deviations add as if they were independent. The calibration then sets the level of the sum's."""
    median = np.sum([sign * rows[:, 2] for sign, rows in terms], 0)
    gaps = [np.abs(rows[:, [1, 3][::sign]] - rows[:, 2:3]) for sign, rows in terms]
    down, up = np.sqrt(np.square(gaps).sum(0)).T
    above = np.log1p(up / median) / Z_95
    # The 5th centile of the smallest ventricles is negative in the young.
    below = np.minimum(-np.log(np.maximum(1 - down / median, 1e-3)) / Z_95, 1.4 * above)
    x = np.linspace(-1, 1, len(median))
    fits = zip((median, below, above), _DEGREES, strict=True)
    return [chebyshev.chebfit(x, np.log(values), degree).round(4).tolist() for values, degree in fits]
