"""Find out whose scan it is, from its path, the study's tables, its own header and the user's settings."""

import json
import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ..core.person import Person, parse_age, parse_sex
from ..errors import InputError, UsageError
from .formats.file_kinds import scan_stem
from .tables.rows import read_table

Cells = dict[str, str]
_AGE = re.compile(r"age(?:[ _]?at[ _]?(?:scan|mri|visit))?(?:[ _(\[]+(?:in[ _])?(y|yrs|years|months|weeks|days)\W?)?")
_MISSING = ("", "n/a", "na", "#n/a", "nan", "null", "none", "-", ".", "?", "unknown")


class People:
    """The people of a run. `age` and `sex` go before the tables, and those in `output_dir` before the input's."""

    def __init__(self, output_dir: Path | None = None, age: object = None, sex: object = None) -> None:
        self.output_dir = output_dir
        self._tables: dict[Path, dict[str, list[Cells]]] = {}
        self._ids: dict[Path, dict[str, set[str]]] = {}
        self.given = {name: str(value).strip() for name, value in (("age", age), ("sex", sex)) if value is not None}
        if problems := _told(Person(), [self.given], "the settings").problems:
            raise UsageError(problems[0])

    def of(self, path: Path, depth: int = 0, age: float | None = None, sex: str | None = None) -> Person:
        """The person in the scan at `path`, `depth` folders below its input, whose header states `age` and `sex`."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its name)
        steps = [path, *path.parents[:-1]][: depth + 4]
        person = Person(_entity("sub", steps), _entity("ses", steps), age, sex)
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
            named = [step for step in steps if _entity("sub", [step]) == person.participant_id][-1:]
        else:
            named = [step for step in steps if rows.keys() & self._ids_in(step.parent).keys()]
        if len({_loose(_id_of(step)) for step in named}) > 1:
            raise InputError(table, "has ids that fit several folders of this scan; name the participant's sub-ID")
        if not named or not (own := _matching(rows, name := _id_of(named[0]), self._ids_in(named[0].parent), table)):
            return None
        person = replace(person, participant_id=person.participant_id or own[0]["participant_id"], problems=())
        session, visits = _loose(person.session_id or ""), [row for row in own if row.get("session_id")]
        person = _told(person, [row for row in own if row not in visits], table.name)
        person = _told(person, [{"sex": row.get("sex", "")} for row in visits], table.name)
        for path, owner in {table.with_stem("sessions"): "", named[0] / f"{named[0].name}_sessions.tsv": name}.items():
            if path.is_file():
                listed = [row for each in self._rows(path, "session_id").values() for row in each]
                visits += [row for row in listed if _loose(row.get("participant_id", owner)) == _loose(name)]
        if not (
            this := [row for row in visits if _loose(row["session_id"]) == session or len(visits) == 1 > len(session)]
        ):
            return replace(
                person, problems=(*person.problems, *["No table has a row for this session."] * bool(visits))
            )
        first = min(filter(None, (_told(Person(), [row], "").date for row in visits)), default=None)
        dated = _told(Person(), this, "").date
        if first and dated and person.age is not None and any(row.get("age") for row in own if row not in visits):
            person = replace(person, age=round(person.age + (dated - first).days / 365.25, 3))
        return _told(person, this, "the table of sessions")

    def _rows(self, path: Path, key: str) -> dict[str, list[Cells]]:
        """The rows by the loose form of their `key`, with the units and levels of the table's JSON file applied."""
        if path not in self._tables:
            described, rows = _description(path), defaultdict(list)
            for row in read_table(path, [key]):
                row = {name: text for name, text in row.items() if text.lower() not in _MISSING}
                if age := next(filter(None, map(_AGE.fullmatch, sorted(row))), None):
                    row |= {
                        "age": row[age[0]],
                        "unit": str(described.get(age[0], {}).get("Units") or age[1] or "years"),
                    }
                if sex := next((name for name in ("sex", "gender") if name in row), None):
                    level = described.get(sex, {}).get("Levels", {}).get(row[sex], row[sex])
                    row["sex"] = row[sex] if row[sex].isalpha() else str(level)
                rows[_loose(row.get(key, ""))] += [row] * (key in row)
            self._tables[path] = dict(rows)
        return self._tables[path]

    def _ids_in(self, folder: Path) -> dict[str, set[str]]:
        """What the entries of `folder` would be as ids, by their loose form."""
        if folder not in self._ids:
            self._ids[folder] = {}
            with suppress(OSError):  # a folder within an archive
                for name in map(_id_of, folder.iterdir()):
                    self._ids[folder].setdefault(_loose(name), set()).add(name)
        return self._ids[folder]


def _entity(key: str, steps: list[Path]) -> str | None:
    found = (re.search(rf"(?:^|_){key}-([a-z0-9+]+)(?:[_.]|$)", step.name, re.IGNORECASE) for step in steps)
    return next((f"{key}-{match[1]}" for match in found if match), None)


def _id_of(step: Path) -> str:
    return (_entity("sub", [step]) or scan_stem(step)).removeprefix("sub-")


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


def _description(table: Path) -> dict[str, Any]:
    """The columns that the JSON file beside a table describes. A participant's sessions inherit the dataset's."""
    inherited = [table.parent.parent / "sessions.json"] * table.stem.endswith("_sessions")
    columns = {}
    for path in filter(Path.is_file, [*inherited, table.with_suffix(".json")]):
        try:
            columns |= {name.lower(): dict(about) for name, about in json.loads(path.read_bytes()).items()}
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise InputError(table, f"has its units in {path.name}, which is not valid; mend that") from error
    return columns


def _told(person: Person, rows: list[Cells], source: str) -> Person:
    """`person` with what `rows` agree on."""
    readers = {
        "age": lambda row: dict(
            zip(("age", "is_capped"), parse_age(row["age"], row.get("unit", "years")), strict=True)
        ),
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
