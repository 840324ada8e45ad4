"""Which scans are one person's, and in what order."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from brainbundles.core.person import Person
from brainbundles.core.scan import Visit
from brainbundles.errors import InputError
from brainbundles.io.formats.file_kinds import VOLUMES, split_name
from brainbundles.io.inputs import ScanInput
from brainbundles.io.participants import People
from brainbundles.io.read import read_visit
from brainbundles.io.search.folders import is_bids

_FIRST = re.compile(
    r"(?<![a-z])(?:(screening)|baseline|base|bl|before|initial|pre|preop|ses-(?:pre[a-z]+|test))(?![a-z])"
)


@dataclass(frozen=True)
class Session:
    """A scan and its person. `patient` is a DICOM header's identity, which is never written."""

    scan: ScanInput
    person: Person
    patient: str = ""

    @classmethod
    def of(cls, scan: ScanInput, people: People) -> "Session":
        header = Visit()
        if split_name(scan.path)[1] not in VOLUMES:
            with suppress(InputError):  # its pair will fail, and say why
                header = read_visit(scan.path)
        depth = len(scan.folder.parts) if scan.root != scan.path else 0
        person = people.of(scan.path, depth, header.age, header.sex)
        return cls(scan, replace(person, date=person.date or header.date), header.patient)

    @property
    def result_name(self) -> str:
        return (self.scan.folder / self.scan.stem).as_posix()

    @property
    def name(self) -> str:
        return self.person.session_id or self.result_name


def years_between(earlier: Session, later: Session) -> float | None:
    """From dates, or else ages. None if that is less than a day, or unknown."""
    first, second, years = earlier.person, later.person, 0.0
    if first.date and second.date:
        years = (second.date - first.date).total_seconds() / (365.25 * 86400)
    if not years and first.age is not None and second.age is not None and not (first.is_capped or second.is_capped):
        years = second.age - first.age
    return round(years, 3) if years >= 0.002 else None


def by_person(sessions: Sequence[Session]) -> Iterator[list[Session]]:
    """Each person's visits, the earliest first."""
    if _are_named_visits(sessions):
        has_ids = len(sessions) > 2 and all(each.person.session_id for each in sessions)  # a shell sorts 10 before 2
        yield _in_time(sorted(sessions, key=_natural) if has_ids else sessions)
        return
    people: dict[object, list[Session]] = defaultdict(list)
    for each in sessions:
        people[each.person.participant_id or each.patient or each.scan.root].append(each)
    for own in people.values():
        for part in [own] if own[0].person.participant_id or own[0].patient else _by_folder(own):
            yield _in_time(_one_each(sorted(part, key=_natural)))


def _are_named_visits(sessions: Sequence[Session]) -> bool:
    """Whether each input is one scan, and their names do not speak of a cohort. Two files are always a pair."""
    if len({each.scan.root for each in sessions}) < len(sessions):
        return False
    ids = [each.person.participant_id or (len(sessions) > 2 and each.patient) or None for each in sessions]
    if len(sessions) == 2 and all(each.scan.root == each.scan.path for each in sessions):
        return True
    return len({*ids} - {None}) < 2


def _by_folder(sessions: list[Session]) -> list[list[Session]]:
    """Folders with one scan each are visits. If any holds more, they are people."""
    folders: dict[tuple[str, ...], list[Session]] = defaultdict(list)
    for each in sessions:
        folders[each.scan.folder.parts[:1]].append(each)
    are_visits = len(folders) == len(sessions) or all("".join(name).startswith("ses-") for name in folders)
    return [sessions] if are_visits else list(folders.values())


def _one_each(sessions: Sequence[Session]) -> list[Session]:
    """The first scan of each session, without a contrast agent if there is one. BIDS without sessions has one."""
    runs: dict[object, list[Session]] = defaultdict(list)
    for each in sessions:
        in_bids = any(map(is_bids, Path(each.scan.path).absolute().parents[:4]))
        runs[each.person.session_id or in_bids or each.scan.path].append(each)
    chosen = []
    for own in runs.values():
        first = min(own, key=lambda each: "_ce-" in each.scan.stem)
        note = f"it is the first of {len(own)} scans of its visit, and the only one used"
        chosen.append(replace(first, scan=replace(first.scan, note=note)) if len(own) > 1 else first)
    return chosen


def _natural(session: Session) -> tuple[int, list[str | int]]:
    """Numbers by their value, and a baseline before all else."""
    word = _FIRST.search(session.name.lower())
    parts = re.split(r"(\d+)", f"{session.name} {session.result_name}".casefold())
    return 2 if not word else 0 if word[1] else 1, [int(x) if place % 2 else x for place, x in enumerate(parts)]


def _in_time(sessions: Sequence[Session]) -> list[Session]:
    """By date, then age, as far as all have one. Ties stay as they are."""
    ordered = list(sessions)
    for field in ("age", "date"):
        if all(getattr(each.person, field) is not None for each in ordered):
            ordered.sort(key=lambda each: getattr(each.person, field))
    return ordered
