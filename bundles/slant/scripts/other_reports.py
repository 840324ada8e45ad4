"""Links from a report to the same person's others: of other visits, other contrasts and other bundles."""

import hashlib
import os
import re
from collections import defaultdict
from pathlib import Path

from brainbundles.core.cohort import Cohort, Row
from brainbundles.io.atomic import write_together
from brainbundles.io.formats.file_kinds import entity_of
from brainbundles.io.inputs import ScanInput
from brainbundles.io.results.record import encode_json
from brainbundles.report.html import render

_REPORTS = "*_desc-*_report.html"
_TEMPLATE = Path(__file__).with_name("templates") / "other_reports.html"


def _owner(report: Path, known: dict[str, str | None]) -> str:
    """The participant of a report at this path in the output folder. Without one, each scan is a person of its own."""
    name = report.as_posix().rpartition("_desc-")[0]
    return known.get(name) or entity_of("sub", name) or name


def _links(own: Path, reports: list[Path]) -> list[str]:
    return sorted(Path(os.path.relpath(each, own.parent)).as_posix() for each in reports if each != own)


def links_from(source: ScanInput, participant: str | None) -> list[str]:
    """To the reports that are already beside this scan's, or in its participant's folder, but for its own."""
    if not (root := source.output_dir):
        return []
    name = source.folder / source.stem
    home = next((folder for folder in name.parents if folder.name == participant), None)
    found = (root / home).rglob(_REPORTS) if home else (root / source.folder).glob(_REPORTS)
    known, own = {name.as_posix(): participant}, name.with_name(f"{name.name}_desc-slant_report.html")
    reports = [path.relative_to(root) for path in found]
    return _links(own, [each for each in reports if _owner(each, known) == _owner(own, known)])


class LinkReports:
    """The cohort step that brings those links up to date, since a report is written before the next visit's."""

    def __call__(self, cohort: Cohort) -> None:
        known, reports = {row.name: row.cells.get("participant_id") for row in cohort.results}, defaultdict(list)
        for report in (path.relative_to(cohort.output_dir) for path in cohort.output_dir.rglob(_REPORTS)):
            if not any(part.startswith(".") for part in report.parts):
                reports[_owner(report, known)].append(report)
        for row in cohort.results:
            own = Path(row.report or "")
            _relink(cohort.output_dir, row, _links(own, reports[_owner(own, known)]))


def _relink(folder: Path, row: Row, links: list[str]) -> None:
    record, report = row.read_record(), folder / (row.report or "")
    if record.get("other_reports", links) == links or not report.is_file():
        return
    page = report.read_bytes()
    if hashlib.sha256(page).hexdigest() == record["files"]["report.html"]:
        nav = render(_TEMPLATE, links=links).encode()
        page = re.sub(rb'<nav id="others">.*?</nav>', lambda _: nav, page, count=1, flags=re.DOTALL)
        record["other_reports"], record["files"]["report.html"] = links, hashlib.sha256(page).hexdigest()
        write_together({report: page, folder / f"{row.prefix}dseg.json": encode_json(record)})
