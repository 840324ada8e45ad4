"""A cohort as a study: its scans in groups that are alike, and those that stand out in their group."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from brainbundles.core.cohort import Row

from .thickness import COARSEST_MM

INTRACRANIAL, THICKNESS = "Intracranial volume", "Mean cortical thickness"
_TOTALS = ("Whole brain", "Cerebral cortex", "Cerebral white matter", "Deep grey matter", "Ventricles")
MEASURES = {  # each with its column in the table
    INTRACRANIAL: "intracranial",
    **{name: f"{name} (total)" for name in _TOTALS},
    **{name: name for name in ("Left Hippocampus", "Right Hippocampus")},
    THICKNESS: "Cerebral cortex (thickness)",
}
FEWEST = 10  # scans that are alike, among which one can stand out


class Kind(NamedTuple):
    """What scans must share for their volumes to be compared."""

    contrast: str
    has_agent: bool
    slices: str
    has_head: bool
    method: str


@dataclass(frozen=True)
class Member:
    """One scan. Its `values` and `mask` are in cm³, but thickness in mm."""

    row: Row
    age: float | None
    mask: float
    values: dict[str, float]


@dataclass(frozen=True)
class Outlier:
    """A `measure` that lies `score` robust standard deviations from what is `expected` of its scan."""

    member: Member
    measure: str
    expected: float
    score: float


def groups_of(rows: Iterable[Row]) -> dict[Kind, list[Member]]:
    """The largest group comes first."""
    groups: dict[Kind, list[Member]] = {}
    for row in rows:
        cells = row.cells
        found = {name: cells[column] for name, column in MEASURES.items() if cells.get(column) is not None}
        values = {name: value if name == THICKNESS else value / 1000 for name, value in found.items()}
        # Until version 0.2.0, only the checks told the slices.
        mm = cells.get("slice_mm") or row.read_record()["qc"].get("measures", {}).get("slice_spacing_mm", 1)
        slices = f"up to {COARSEST_MM} mm" if mm <= COARSEST_MM else f"about {mm:.0f} mm"
        has_agent, has_head = bool(cells.get("contrast_agent")), INTRACRANIAL in values
        kind = Kind(cells.get("contrast", "T1w"), has_agent, slices, has_head, cells["method_id"])
        groups.setdefault(kind, []).append(Member(row, cells.get("age"), cells["brain_mask"] / 1000, values))
    return dict(sorted(groups.items(), key=lambda item: (-len(item[1]), item[0])))


def robust_scores(values: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What Huber's regression of `values` on `covariates` (N, K) expects, and the residuals in robust deviations."""
    design = np.column_stack([np.ones(len(values)), covariates - np.median(covariates, 0)])
    freedom = np.sqrt(len(values) / (len(values) - design.shape[1]))

    def residuals(fit: np.ndarray) -> np.ndarray:
        return design @ fit - values

    def deviation(fit: np.ndarray) -> float:
        # The values are logarithms. Scans that agree within 1% are alike, however little the rest vary.
        return max(freedom * float(stats.median_abs_deviation(residuals(fit), scale="normal")), 0.01)

    fit = np.linalg.lstsq(design, values, rcond=None)[0]
    for _ in range(3):  # scipy takes the scale as given
        fit = optimize.least_squares(residuals, fit, lambda _: design, loss="huber", f_scale=1.345 * deviation(fit)).x
    return design @ fit, -residuals(fit) / deviation(fit)


def _outliers(group: Sequence[Member], measure: str, by_age: bool) -> list[Outlier]:
    sizes = [np.log(max(x.values.get(INTRACRANIAL, x.mask), 1)) for x in group]
    columns = [sizes] * (measure not in (INTRACRANIAL, THICKNESS)) + [[x.age for x in group]] * by_age
    values = np.log(np.maximum([x.values[measure] for x in group], 0.01))
    expected, scores = robust_scores(values, np.array(columns, float).reshape(-1, len(group)).T)
    # One cohort in 20 has a false alarm for a measure. A median deviation is worth about half its sample.
    limit = -special.stdtrit((len(group) - len(columns) - 1) / 2, 0.025 / len(group))
    judged = zip(group, np.exp(expected), scores, strict=True)
    return [Outlier(member, measure, usual, score) for member, usual, score in judged if abs(score) > limit]


def outliers_in(group: Sequence[Member], measure: str) -> list[Outlier]:
    """Volumes are corrected for the cavity, or else the mask, and everything for age where enough ages are known."""
    if len(group) < FEWEST:
        return []
    aged = [x for x in group if x.age is not None]
    if len(aged) < FEWEST:
        return _outliers(group, measure, False)
    others = _outliers(group, measure, False) if len(aged) < len(group) else []
    return _outliers(aged, measure, True) + [x for x in others if x.member.age is None]
