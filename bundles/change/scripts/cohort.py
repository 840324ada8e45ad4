"""The cohort's table and index, and each person's page of all visits."""

import posixpath
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, cast

from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.segmentation import Section
from brainbundles.engine.evaluator import CohortEvaluator
from brainbundles.engine.pipeline import Outcome
from brainbundles.errors import InputError
from brainbundles.io.inputs import PassedOver, ScanInput
from brainbundles.io.results.bids_names import name_results
from brainbundles.io.results.cohort import Summary
from brainbundles.io.results.record import read_record
from brainbundles.io.results.register import result_name
from brainbundles.io.results.writer import RECORD
from brainbundles.report.html import render

from .report import TEMPLATES, person_page
from .search import VisitSearch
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

    def find(self, participant_label: Sequence[str]) -> tuple[list[ScanInput], list[PassedOver]]:
        """Ages that come later can turn the order round. Then the first visit has a result that runs backwards."""
        scans, passed = super().find(participant_label)
        pairs = [cast(VisitSearch, self.writer.search).pairs[scan.path] for scan in scans]
        firsts = {pair.series: pair.earlier.scan for pair in pairs if pair.number == 1}
        for series, first in zip(firsts, name_results([*firsts.values()], self.writer), strict=True):
            if record := read_record(self.writer.path(first, RECORD)):
                later = (pair.later.scan for pair in pairs if pair.series == series)
                with suppress(InputError):  # its pair will fail, and say why
                    if record["visits"]["earlier_sha256"] in map(self.writer.search.checksum, later):
                        reason = "is now this person's first visit, so its earlier result runs backwards in time"
                        passed.append(PassedOver(first.path, result_name(first), reason))
        return scans, passed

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
