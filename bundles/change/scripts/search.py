"""The inputs of this bundle: each two successive visits of a person."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from brainbundles.errors import InputError, UsageError
from brainbundles.io.formats.file_kinds import split_name
from brainbundles.io.inputs import FoundScans, PassedOver, ScanInput
from brainbundles.io.participants import People
from brainbundles.io.results.search import Search
from brainbundles.io.search.contrasts import lacking, split_suffix

from .sessions import Session, by_person, years_between

CONTRASTS = ("T1w", "FLAIR")


@dataclass(frozen=True)
class Pair:
    """The visits `number` and `number + 1` of a person's `count`. `series` is the result name of the first of all."""

    earlier: Session
    later: Session
    series: str
    number: int
    count: int

    @property
    def years(self) -> float | None:
        return years_between(self.earlier, self.later)

    def earlier_fault(self, error: InputError) -> InputError:
        """The fault of the earlier scan as that of the result, without its path, which may hold a patient's name."""
        return InputError(self.later.scan.path, f"the visit before it, {self.earlier.result_name}, {error.cause}")


class VisitSearch(Search):
    """Finds the later scan of each pair, after which its result is named, and remembers the `pairs` by its path."""

    def __init__(self) -> None:
        self.pairs: dict[Path, Pair] = {}

    def find(self, inputs: Sequence[str], participant_label: Sequence[str], output_dir: Path) -> list[ScanInput]:
        if len(self.contrasts or ()) != 1 or not {*(self.contrasts or ())} <= {*CONTRASTS}:
            raise UsageError(f"contrast takes either {' or '.join(CONTRASTS)}, since visits are compared in one")
        found, later, people = super().find(inputs, participant_label, output_dir), FoundScans(), People(output_dir)
        passed, sessions = list(getattr(found, "passed_over", ())), []
        for scan in found:
            named = split_suffix(split_name(scan.path)[0])[1]
            session = Session.of(replace(scan, note="") if named else scan, people)  # it advises other contrasts
            if named and scan.root != scan.path and named not in (self.contrasts or ()):
                passed.append(PassedOver(scan.path, session.result_name, lacking(self.contrasts, [named])))
            else:
                sessions.append(session)
        for visits in by_person(sessions) if sessions else ():
            if len(visits) == 1:
                passed.append(self._alone(visits[0]))
            for number, (first, second) in enumerate(pairwise(visits), 1):
                # A cluster's workers are sent absolute paths, and may have another working folder.
                first = replace(first, scan=replace(first.scan, path=first.scan.path.absolute()))
                pair = Pair(first, second, visits[0].result_name, number, len(visits))
                self.pairs[second.scan.path] = self.pairs[second.scan.path.absolute()] = pair
                later.append(second.scan)
        later.passed_over = passed
        return later

    def _alone(self, session: Session) -> PassedOver:
        reason = f"is this person's only visit with a {(self.contrasts or CONTRASTS)[0]} scan, and change needs two"
        try:
            self.checksum(session.scan)
        except InputError as error:
            return PassedOver(session.scan.path, session.result_name, error.cause, is_failure=True)
        return PassedOver(session.scan.path, session.result_name, reason)

    def depends_on(self, scan: ScanInput) -> dict[str, Any]:
        pair = self.pairs[scan.path]
        try:
            checksum = self.checksum(pair.earlier.scan)
        except InputError as error:
            raise pair.earlier_fault(error) from error
        visits = {
            "participant_id": pair.later.person.participant_id,
            "from_session": pair.earlier.name,
            "to_session": pair.later.name,
            "years": pair.years,
            "series": pair.series,
            "number": pair.number,
            "earlier_sha256": checksum,
        }
        return {"visits": visits}
