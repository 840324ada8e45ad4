"""All results of a bundle in an output folder, as the steps in a config's list `cohort` get them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .segmentation import Section


@dataclass
class Row:
    """One scan. `name` is its result's path in the output folder, without `_desc-...`.

    `status` is "ok", "doubtful", "failed" or "missing", and `cells` are its row of the table, by column. Only a row
    with a result has a `prefix`, with which the paths of its files start, and can `read_record()`. That reads the
    disk each time, as the records of ten thousand scans do not fit in memory. The index shows the `caption`.
    """

    name: str
    status: str
    reasons: tuple[str, ...] = ()
    cells: dict[str, Any] = field(default_factory=dict)
    prefix: str | None = None
    read_record: Callable[[], dict[str, Any]] = dict
    caption: str = ""

    @property
    def report(self) -> str | None:
        """Its path from the output folder, and so from the index."""
        return f"{self.prefix}report.html" if self.prefix else None


@dataclass
class Cohort:
    """A cohort step is called with this while the folder is locked, and changes it in place.

    `rows` are sorted by name, and `inputs` are those of the present run, which may cover only some of them. The table
    starts with `columns`, and goes on with whatever else the rows' cells have. `files` are written as
    `desc-DESC_<key>`, or at `<key>` in the output folder if that has a slash. `sections` go on the index, and
    `warnings` complete the sentence "The table of this cohort ...". `measures` names the table in the terminal, and
    `hints` replace what the index says above the scans of each status.
    """

    output_dir: Path
    inputs: Sequence[str]
    rows: list[Row]
    columns: list[str]
    files: dict[str, str | bytes] = field(default_factory=dict)
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measures: str = "Volumes"
    hints: dict[str, str] = field(default_factory=dict)

    @property
    def results(self) -> list[Row]:
        """The rows that have a result."""
        return [row for row in self.rows if row.prefix]


CohortStep = Callable[[Cohort], None]
