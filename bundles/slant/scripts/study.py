"""A cohort as a study: how its main measures are distributed, and which scans stand out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.segmentation import Section

from .ages import Ages, read_ages
from .plots import Plot, plot_of

INTRACRANIAL, THICKNESS = "Intracranial volume", "Mean cortical thickness"
_TOTALS = ("Whole brain", "Cerebral cortex", "Cerebral white matter", "Deep grey matter", "Ventricles")
_MEASURES = (INTRACRANIAL, *_TOTALS, "Hippocampi", THICKNESS)
FEWEST = 10  # scans that are alike, among which one can stand out


@dataclass(frozen=True)
class Member:
    """One scan. Its `values` and `mask` are in cm³, but thickness in mm."""

    entry: Row
    age: float | None
    contrast: str
    mask: float
    values: dict[str, float]


@dataclass(frozen=True)
class Outlier:
    """A `measure` that lies `score` robust standard deviations from what is `expected` of its scan."""

    member: Member
    measure: str
    expected: float
    score: float


@dataclass(frozen=True)
class Study:
    """`compared` is the number of scans that had enough others like them to be judged."""

    plots: list[Plot]
    outliers: list[Outlier]
    compared: int


def member_of(entry: Row, record: Mapping[str, Any], ages: Ages) -> Member:
    volumes = record["volumes_mm3"]
    hippocampi = [mm3 for name, mm3 in volumes["labels"].items() if name.endswith("Hippocampus")]
    found = {name: volumes["totals"].get(name) for name in _TOTALS}
    found |= {INTRACRANIAL: volumes.get("intracranial"), "Hippocampi": sum(hippocampi) if hippocampi else None}
    values = {name: mm3 / 1000 for name, mm3 in found.items() if mm3 is not None}
    if mean := record.get("thickness_mm", {}).get("lobes", {}).get("Cerebral cortex"):
        values[THICKNESS] = mean
    return Member(entry, ages.of(entry.name), record.get("contrast", "T1w"), volumes["brain_mask"] / 1000, values)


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


def describe_study(members: Sequence[Member]) -> Study:
    """Scans are compared with those of the same contrast and measure of head size: the cavity, or else the mask."""
    plots, outliers, compared = [], [], set()
    for measure in _MEASURES:
        having = [x for x in members if measure in x.values]
        found = []
        for kind in sorted({(x.contrast, INTRACRANIAL in x.values) for x in having}):
            group = [x for x in having if (x.contrast, INTRACRANIAL in x.values) == kind]
            if len(group) >= FEWEST:
                compared |= {x.entry.name for x in group}
                aged = [x for x in group if x.age is not None]
                by_age = len(aged) >= FEWEST
                found += _outliers(aged, measure, True) if by_age else []
                found += [x for x in _outliers(group, measure, False) if not by_age or x.member.age is None]
        if having:
            marked = {each.member.entry.name for each in found}
            points = [(x.entry, x.age, x.values[measure], x.entry.name in marked) for x in having]
            plots.append(plot_of(measure, "mm" if measure == THICKNESS else "cm³", points))
        outliers += found
    return Study(plots, sorted(outliers, key=lambda each: -abs(each.score)), len(compared))


class PlotStudy:
    """The cohort step that puts the study on the index."""

    def __call__(self, cohort: Cohort) -> None:
        ages = read_ages(cohort.output_dir, cohort.inputs)
        study = describe_study([member_of(row, row.read_record(), ages) for row in cohort.results])
        template = Path(__file__).with_name("templates") / "study.html"
        cohort.sections.append(Section(template, {"study": study, "ages": ages}))
