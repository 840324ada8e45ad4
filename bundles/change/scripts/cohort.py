"""The cohort's table and index, and each person's page of all visits."""

import posixpath
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.segmentation import Section
from brainbundles.engine.evaluator import CohortEvaluator
from brainbundles.engine.pipeline import Outcome
from brainbundles.io.inputs import PassedOver
from brainbundles.io.results.cohort import Summary
from brainbundles.report.html import render

from .report import TEMPLATES, person_page
from .trajectories import trajectories
from .volumes import SHARED_BRAIN

_VISITS = ("participant_id", "from_session", "to_session", "years")
_HINTS = {
    "failed": "These pairs of visits have no result.",
    "missing": "These have no other visit to be compared with.",
    "doubtful": "These results may be wrong. Open each report before you use its changes.",
    "ok": "No quality check failed. Each picture shows the later visit.",
}


class PairEvaluator(CohortEvaluator):
    """Writes the cohort's table for a single pair too, and for a person with one visit: it is the main result here."""

    def conclude(
        self, outcomes: Sequence[Outcome], passed: Sequence[PassedOver], searched: Sequence[str], least: int = 1
    ) -> Summary | None:
        return super().conclude(outcomes, passed, searched, 0 if passed else least)


class FollowPeople:
    """Names the two visits in each row, and gives each person with more than two a page of trajectories."""

    def __call__(self, cohort: Cohort) -> None:
        cohort.columns[:] = dict.fromkeys([cohort.columns[0], *_VISITS, *cohort.columns])
        cohort.measures = "Changes"
        cohort.hints |= _HINTS
        series: dict[str, dict[int, Row]] = defaultdict(dict)
        for row in cohort.results:
            visits = row.read_record()["visits"]
            row.cells |= {name: visits[name] for name in _VISITS}
            if (change := row.cells[f"{SHARED_BRAIN} (change %)"]) is not None:
                row.caption = f"{row.caption} since {visits['from_session']}: brain {change:+.2f}%"
            series[visits["series"]][visits["number"]] = row
        pages = {name: self._page(name, dict(sorted(rows.items()))) for name, rows in series.items() if len(rows) > 1}
        cohort.files |= {f"./{person_page(name)}": page for name, page in pages.items()}
        if pages:
            cohort.sections.append(Section(TEMPLATES / "people.html", {"pages": {x: person_page(x) for x in pages}}))

    def _page(self, series: str, rows: dict[int, Row]) -> str:
        """The lines stop before a pair that has failed."""
        records: list[dict[str, Any]] = [row.read_record() for row in rows.values()]
        unbroken = [record for place, record in enumerate(records) if record["visits"]["number"] == min(rows) + place]
        links = [posixpath.relpath(str(row.report), posixpath.dirname(series) or ".") for row in rows.values()]
        name = records[0]["visits"]["participant_id"] or series
        return render(
            TEMPLATES / "person.html", name=name, lines=trajectories(unbroken), pairs=zip(records, links, strict=True)
        )
