"""Find out whose scan it is, from its path, the study's tables, its own header and the user's settings."""

import json
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

from nibabel.affines import voxel_sizes

from ..core.findings import Finding
from ..core.person import Person, parse_age, parse_sex
from ..core.scan import Scan
from ..core.segmentation import Segmentation
from ..errors import InputError, UsageError
from .formats.file_kinds import entity_of, scan_stem
from .inputs import ScanInput
from .search.identifying_names import without_identity
from .tables.rows import read_table

Cells = dict[str, str]
_AGE = re.compile(r"age(?:[ _]?at[ _]?(?:scan|mri|visit))?(?:[ _(\[]+(?:in[ _])?(y|yrs|years|months|weeks|days)\W?)?")
_KEY = re.compile(r"^(participant|session|acq)[ -]?(id|time)$")
# Not "post" or "con" alone, as in a series' name: in a file's they mean a visit and a control.
_AGENT = re.compile(r"(?<![a-z])(t1w?[_.-]?(c|ce|gd|gado?)|post[_.-]?(gd|gad[a-z]*|contrast))(?![a-z])", re.I)
_MISSING = ("", "n/a", "na", "#n/a", "nan", "null", "none", "-", ".", "?", "unknown")


def has_agent(scan: Scan) -> bool | None:
    """Whether a contrast agent was given, by the header or the file's name. None if neither tells."""
    return True if entity_of("ce", scan.path.name) or _AGENT.search(scan.path.name) else scan.visit.has_contrast_agent


class People:
    """The first step of `measuring`, in every bundle: it gives a result its `person`.

    `age` and `sex` go before the tables, those in `output_dir` before the input's, and all before the scan's header.
    """

    def __init__(self, output_dir: Path | None = None, age: object = None, sex: object = None) -> None:
        self.output_dir = output_dir
        self._tables: dict[Path, dict[str, list[Cells]]] = {}
        self._ids: dict[Path, dict[str, set[str]]] = {}
        self.given = {name: str(value).strip() for name, value in (("age", age), ("sex", sex)) if value is not None}
        if problems := _told(Person(), [self.given], "the settings").problems:
            raise UsageError(problems[0])

    def __call__(self, result: Segmentation) -> Segmentation:
        scan, visit = result.scan, result.scan.visit
        person = self._in(result.source or ScanInput(scan.path, "", Path()), visit.age, visit.sex)
        columns = {name: getattr(person, name) for name in ("participant_id", "session_id", "age", "sex")}
        columns |= {"slice_mm": round(float(voxel_sizes(scan.affine).max()), 2), "contrast_agent": has_agent(scan)}
        notes = [Finding("person", problem) for problem in person.problems]
        result = result.adding(entries={"person": person.entry}, attributes={"person": person})
        return result.adding(columns=columns, notes=notes)

    def depends_on(self, source: ScanInput) -> dict[str, Any]:
        entry = self._in(source).entry
        return {"person": entry} if entry["age"] is not None or entry["sex"] or entry["problems"] else {}

    def check(self, sources: Sequence[ScanInput]) -> None:
        """Refuse one age for several people."""
        if "age" in self.given and len({self._in(each).participant_id for each in sources} - {None}) > 1:
            raise UsageError("the setting 'age' is for one person; give several people's ages in a participants.tsv")

    def _in(self, source: ScanInput, age: float | None = None, sex: str | None = None) -> Person:
        self.output_dir = source.output_dir or self.output_dir
        below = len(source.path.parts) - len((source.root or source.path).parts) - 1
        return self.of(source.path, max(len(source.folder.parts), below), age, sex)

    def of(self, path: Path, depth: int = 0, age: float | None = None, sex: str | None = None) -> Person:
        """The person in the scan at `path`, `depth` folders below its input, whose header states `age` and `sex`."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its name)
        steps = [path, *path.parents[:-1]][: depth + 4]
        near = path.relative_to(steps[-1].parent)
        person = Person(entity_of("sub", near) or None, entity_of("ses", near) or None, age, sex)
        homes = [(self.output_dir, depth)] if self.output_dir else []
        for folder, level in homes + [(step.parent, level) for level, step in enumerate(steps)]:
            if table := next(filter(Path.is_file, (folder / f"participants.{x}" for x in ("tsv", "csv"))), None):
                try:
                    # A table above the input is this study's only if it lies right above the person's folder.
                    if found := self._look_up(person, table, steps[level if level > depth else 0 : level + 1]):
                        return _told(found, [self.given], "the settings")
                    problem = f"{table.name} has no row for {person.participant_id or 'this scan'}." * (level <= depth)
                except InputError as error:
                    problem = f"{Path(error.path).name} was not used: it {error.cause}."
                person = replace(person, problems=person.problems or (problem,) * bool(problem))
        return _told(person, [self.given], "the settings")

    def _look_up(self, person: Person, table: Path, steps: list[Path]) -> Person | None:
        """`steps` are the file and the folders that may be named after the participant."""
        rows = self._rows(table, "participant_id")
        if person.participant_id:
            named = [step for step in steps if entity_of("sub", step.name) == person.participant_id][-1:]
        else:
            named = [step for step in steps if rows.keys() & self._ids_in(step.parent).keys()]
        if len({_loose(_id_of(step)) for step in named}) > 1:
            raise InputError(table, "has ids that fit several folders of this scan; name the participant's sub-ID")
        if not named or not (own := _matching(rows, name := _id_of(named[0]), self._ids_in(named[0].parent), table)):
            return None
        label = person.participant_id or without_identity(own[0]["participant_id"], steps[0])
        person = replace(person, participant_id=label, problems=())
        visits = [row for row in own if "session_id" in row]
        for path, owner in {table.with_stem("sessions"): "", named[0] / f"{named[0].name}_sessions.tsv": name}.items():
            listed = chain(*self._rows(path, "session_id").values()) if path.is_file() else ()
            visits += [row for row in listed if _loose(row.get("participant_id", owner)) == _loose(name)]
        is_told = person.age is not None or any(row.keys() & {"age", "acq_time"} for row in visits)
        if "age" in own[0] and not is_told and "age" not in self.given and len([*named[0].glob("ses-*")]) > 1:
            person = replace(
                person, problems=(f"All sessions get the age in {table.name}; give theirs in sessions.tsv.",)
            )
        overall = [{"sex": row.get("sex", "")} if "session_id" in row else row for row in own]
        return _at_session(person, _told(replace(person, age=None), overall, table.name), visits)

    def _rows(self, path: Path, key: str) -> dict[str, list[Cells]]:
        """The rows by the loose form of their `key`, with the units and levels of the table's JSON file applied."""
        if path not in self._tables:
            about, rows = _description(path), dict[str, list[Cells]]()
            for row in read_table(path, [key]):
                row = {_KEY.sub(r"\1_\2", name): text for name, text in row.items() if text.lower() not in _MISSING}
                if age := next(filter(None, map(_AGE.fullmatch, sorted(row))), None):
                    row |= {"age": row[age[0]], "unit": str(about.get(age[0], {}).get("Units") or age[1] or "")}
                if sex := next((name for name in ("sex", "gender") if name in row), None):
                    level = about.get(sex, {}).get("Levels", {}).get(row[sex], row[sex])
                    row["sex"] = row[sex] if row[sex].isalpha() else str(level)
                if key in row:
                    rows.setdefault(_loose(row[key]), []).append(row)
            self._tables[path] = rows
        return self._tables[path]

    def _ids_in(self, folder: Path) -> dict[str, set[str]]:
        """What the entries of `folder` would be as ids, by their loose form."""
        if folder not in self._ids:
            self._ids[folder] = {}
            with suppress(OSError):  # a folder within an archive
                for name in map(_id_of, folder.iterdir()):
                    self._ids[folder].setdefault(_loose(name), set()).add(name)
        return self._ids[folder]


def _id_of(step: Path) -> str:
    return (entity_of("sub", step.name) or scan_stem(step)).removeprefix("sub-")


def _loose(name: str) -> str:
    """What is left of an id in a spreadsheet: no prefix, letter case, leading zeros or decimals."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", re.sub(r"^(sub|ses)([-_ ]|(?=\d))", "", name.casefold()))


def _matching(rows: dict[str, list[Cells]], name: str, beside: dict[str, set[str]], table: Path) -> list[Cells]:
    """The rows of the participant `name`. A loose match counts only if no other id or scan `beside` it has one."""
    loose = rows.get(_loose(name), [])
    exact = [row for row in loose if row["participant_id"].removeprefix("sub-") == name]
    if loose and not exact and len({row["participant_id"] for row in loose}) + len(beside.get(_loose(name), "1")) > 2:
        raise InputError(table, f"does not tell {name} from ids that differ by zeros or case; write each in full")
    return exact or loose


def _at_session(header: Person, person: Person, visits: list[Cells]) -> Person:
    """A participant's age is that of the first session. A later one has its own row, its date, or the `header`'s."""
    wanted = _loose(person.session_id or "")
    this = [row for row in visits if _loose(row["session_id"]) == wanted or (not wanted and len(visits) == 1)]
    date, *dates = (_told(Person(), rows, "").date for rows in [this, *([row] for row in visits)])
    is_left_out = any(row.keys() & {"age", "acq_time"} for row in visits) and not any("age" in row for row in this)
    if person.age is not None and date:
        person = replace(person, age=round(person.age + (date - min(filter(None, dates))).days / 365.25, 3))
    elif is_left_out or person.age is None or (wanted and person.age < (header.age or 0)):
        lost = ("The table of sessions gives this one no age.",) if is_left_out and header.age is None else ()
        person = replace(person, age=header.age, is_capped=False, problems=person.problems + lost)
    return _told(person, this, "the table of sessions")


def _description(table: Path) -> dict[str, Any]:
    """The columns that the JSON file beside a table describes. A participant's sessions inherit the dataset's."""
    inherited = [table.parent.parent / "sessions.json"] * table.stem.endswith("_sessions")
    columns: dict[str, Any] = {}
    for path in filter(Path.is_file, [*inherited, table.with_suffix(".json")]):
        try:
            columns |= {name.lower(): dict(about) for name, about in json.loads(path.read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise InputError(table, f"has its units in {path.name}, which is not valid; mend that") from error
    return columns


def _told(person: Person, rows: list[Cells], source: str) -> Person:
    """`person` with what `rows` agree on."""
    readers: dict[str, Callable[[Cells], dict[str, Any]]] = {
        "age": lambda row: dict(zip(("age", "is_capped"), parse_age(row["age"], row.get("unit", "")), strict=True)),
        "sex": lambda row: {"sex": parse_sex(row["sex"])},
        "acq_time": lambda row: {"date": datetime.fromisoformat(row["acq_time"]).replace(tzinfo=None)},
    }
    for column, read in readers.items():
        try:
            values = [read(row) for row in rows if row.get(column)]
            if any(value != values[0] for value in values):
                raise ValueError("its rows disagree")
            person = replace(person, **values[0]) if values else person
        except ValueError as error:
            cause = "it is not written as 2024-01-31" if column == "acq_time" else error  # no date may be written
            person = replace(person, problems=(*person.problems, f"The {column} in {source} cannot be used: {cause}."))
    return person
