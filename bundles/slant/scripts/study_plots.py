"""The study on a cohort's index: each group's measures against age, on the normal curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.segmentation import Section
from brainbundles.io.participants import People

from .centiles.norms import HEAD, USUAL_HEAD_MM3, Band, Norms, read_norms
from .first_page import plain_name
from .plots import Axis, NormalCurves, extent, swarm
from .study import FEWEST, INTRACRANIAL, MEASURES, THICKNESS, Kind, Member, groups_of, outliers_in

_LEFT, _RIGHT, _TOP, _BOTTOM, _STRIP = 48, 332, 10, 200, 56
MOST_LINKS = 500  # scans of a cohort. Beyond that, links from all their points would be most of the page.


@dataclass(frozen=True)
class Plot:
    """`points` are (row, x, y, value, kind). Scans without an age form a swarm whose middle is at `swarm`."""

    title: str
    unit: str
    decimals: int
    quartiles: list[float]
    points: list[tuple[Row, float, float, float, str]]
    x: Axis | None
    y: Axis
    swarm: float | None
    curves: dict[str, NormalCurves]


class PlotStudy:
    """The cohort step that puts the study on the index. `calibration` is that of the centiles."""

    def __init__(self, calibration: str | None = None) -> None:
        self.norms = read_norms(calibration)

    def __call__(self, cohort: Cohort) -> None:
        groups, outliers, compared = [], [], 0
        _add_ages_until_0_2(cohort)
        for kind, members in groups_of(cohort.results).items():
            has_norms, plots = any(x.row.cells.get("centiles_status") == "ok" for x in members), []
            for measure in MEASURES:
                if having := [x for x in members if measure in x.values]:
                    outliers += (found := outliers_in(having, measure))
                    far = {each.member.row.name for each in found}
                    plots.append(_plot(measure, kind, having, far, self.norms if has_norms else None))
            groups += [(kind, len(members), plots)] if plots else []
            compared += len(members) if len(members) >= FEWEST else 0
        for row in cohort.results:
            age, sex = row.cells.get("age"), row.cells.get("sex")
            row.caption = ", ".join(filter(None, [row.caption, sex, None if age is None else f"{int(age)} years"]))
        shown = {
            "groups": groups,
            "outliers": sorted(outliers, key=lambda each: -abs(each.score)),
            "compared": compared,
            "ageless": [row.name for row in cohort.results if row.cells.get("age") is None],
            "has_ages": any(row.cells.get("age") is not None for row in cohort.results),
            "most_links": MOST_LINKS,
            "plain": plain_name,
        }
        cohort.sections.append(Section(Path(__file__).with_name("templates") / "study.html", shown))


def _add_ages_until_0_2(cohort: Cohort) -> None:
    """Up to version 0.2.0 a result did not know its person. The tables do, by the name that it has in their folder."""
    people, roots = People(cohort.output_dir), [Path(each) for each in cohort.inputs if Path(each).is_dir()]
    for row in (row for row in cohort.results if "slice_mm" not in row.cells):
        for root in (*roots, cohort.output_dir):
            if (person := people.of(root / row.name, row.name.count("/"))).age is not None:
                row.cells |= {"age": person.age, "sex": person.sex}
                break


def _bands(norms: Norms, measure: str, bases: set[str], ages: np.ndarray) -> dict[str, tuple[np.ndarray, Band]]:
    """In the plot's units, over the cohort's ages and a little more."""
    bands = {}
    for basis in sorted(bases & norms.curves.ages.keys()) if measure in norms.names else ():
        first, last = np.clip((ages.min() - 3, ages.max() + 3), *norms.curves.ages[basis])
        band = norms.band(measure, basis, span := np.linspace(first, last, 25))
        bands[basis] = span, band.scaled(100 / USUAL_HEAD_MM3 if basis == HEAD else 0.001)
    return bands


def _plot(measure: str, kind: Kind, members: Sequence[Member], far: set[str], norms: Norms | None) -> Plot:
    is_share = kind.has_head and measure not in (INTRACRANIAL, THICKNESS)
    values = np.array([x.values[measure] * (100 / x.values[INTRACRANIAL] if is_share else 1) for x in members])
    ages = np.array([x.age for x in members], float)
    aged = ~np.isnan(ages)
    bases = {HEAD if kind.has_head else x.row.cells.get("sex") or "" for x in members}
    bands = _bands(norms, measure, bases, ages[aged]) if norms and aged.any() else {}
    y = Axis.around([*values, *(limit for _, band in bands.values() for limit in extent(band))], _BOTTOM, _TOP)
    xs, ys, x, middle, curves = np.zeros(len(members)), y.place(values), None, None, {}
    if aged.any():
        spans = np.concatenate([ages[aged], *(span for span, _ in bands.values())])
        x = Axis.around(spans, _LEFT, _RIGHT - _STRIP * (not aged.all()))
        xs[aged] = x.place(ages[aged])
        curves = {basis: NormalCurves.of(band, span, x, y) for basis, (span, band) in bands.items()}
    if not aged.all():
        width = _STRIP if aged.any() else _RIGHT - _LEFT
        middle = _RIGHT - width / 2
        xs[~aged] = (middle + swarm(ys[~aged], width - 16)).round(1)

    def look(row: Row) -> str:
        status = row.cells.get("thickness_status", row.status) if measure == THICKNESS else row.status
        by_sex = not kind.has_head and status == "ok" and row.cells.get("sex") == "F"
        return "far" if row.name in far else "F" if by_sex else status

    placed = zip(members, xs.tolist(), ys.tolist(), values.tolist(), strict=True)
    points = [(member.row, across, up, value, look(member.row)) for member, across, up, value in placed]
    points.sort(key=lambda point: {"far": 2, "doubtful": 1}.get(point[-1], 0))  # the last lie on top
    quartiles = np.percentile(values, (25, 50, 75)).tolist()
    decimals = 0 if quartiles[1] >= 100 else 1 if quartiles[1] >= 10 else 2 if quartiles[1] >= 1 else 3
    unit = "% of the head" if is_share else "mm" if measure == THICKNESS else "cm³"
    return Plot(measure, unit, decimals, quartiles, points, x, y, middle, curves)
