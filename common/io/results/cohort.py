"""One table of volumes and one index page for all results of a bundle in a folder.

Both are made from the files on the disk. So they also cover earlier runs, such as those for other participants,
and no result has to stay in memory.
"""

import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ...core.cohort import Cohort, CohortStep, Row
from ...errors import InputError
from ..atomic import write_if_changed
from ..inputs import ScanInput
from ..participants import ids_in
from ..tables.delimited import find_rows, read_text
from ..tables.rows import format_table
from . import ResultWriter
from .output_folder import DESCRIPTION
from .record import method_id, read_record
from .writer import RECORD, THUMBNAIL

_COLUMNS = ("scan", "participant_id", "session_id", "age", "sex", "slice_mm", "qc_status", "qc_reasons", "method_id")


@dataclass(frozen=True)
class Summary:
    """The two files, what the table holds, and what it mixes."""

    table: Path
    index: Path
    measures: str
    warnings: tuple[str, ...] = ()


def result_name(scan: ScanInput) -> str:
    """What a scan is called in the table and the index: its result's path without `_desc-...`."""
    return (scan.folder / scan.stem).as_posix()


def write_summary(
    writer: ResultWriter,
    steps: Sequence[CohortStep],
    inputs: Sequence[str],
    failures: Mapping[str, str],
    has_subfolders: bool,
    missing: Mapping[str, str] | None = None,
    is_partial: bool = False,
    least: int = 2,
) -> Summary | None:
    """Write the table and the index, unless there are fewer rows than `least`.

    `failures` maps result names to causes, and `missing` the names of what the search passed over to the reasons.
    Without that, or after a run that `is_partial`, the table also keeps such rows of earlier runs.
    """
    from ...report.index import IndexEntry, render_index

    def path(suffix: str) -> Path:
        return writer.output_dir / (suffix if "/" in suffix else f"desc-{writer.desc}_{suffix}")

    table, rows = path("cohort.tsv"), {}
    columns = dict.fromkeys(_COLUMNS)
    for name in _result_names(writer, table.name, has_subfolders or table.exists()):
        if record := _record(writer, name):
            rows[name] = row = Row(name, record["qc"]["status"], tuple(record["qc"]["reasons"]), _volumes(record))
            columns |= dict.fromkeys(row.cells)
            row.cells |= _further_cells(record)
            row.prefix, row.read_record = f"{name}_desc-{writer.desc}_", partial(_record, writer, name)
            row.caption = record.get("contrast", "")
    for name, cause in failures.items():
        rows.setdefault(name, Row(name, "failed", (cause,)))
    earlier = _earlier_missing(table, rows) if missing is None or is_partial else {}
    for name, reason in {**earlier, **(missing or {})}.items():
        rows.setdefault(name, Row(name, "missing", (reason,)))
    cohort = Cohort(writer.output_dir, inputs, [rows[name] for name in sorted(rows)], list(columns))
    if not table.exists() and (not cohort.results or len(rows) < least):
        return None
    for row in cohort.rows:
        row.cells = ids_in(Path(row.name)) | row.cells | {"scan": row.name}
        row.cells |= {"qc_status": row.status, "qc_reasons": " | ".join(row.reasons) or None}
    cohort.warnings += _mixtures(cohort.results)
    for step in steps:
        step(cohort)

    def entry(row: Row) -> IndexEntry:
        picture = writer.output_dir / f"{row.prefix}{THUMBNAIL}"
        shown = picture.read_bytes() if picture.is_file() else None
        return IndexEntry(
            row.name, row.status, row.reasons, row.report, shown, row.cells.get("brain_mask"), row.caption
        )

    header = list(dict.fromkeys(chain(cohort.columns, *(row.cells for row in cohort.rows))))
    files = cohort.files | {
        "cohort.tsv": format_table(header, ([*map(row.cells.get, header)] for row in cohort.rows)),
        "index.html": render_index(
            writer.name, [*map(entry, cohort.rows)], cohort.warnings, cohort.sections, cohort.hints
        ),
    }
    for suffix, content in files.items():
        write_if_changed(
            path(suffix), content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )
    return Summary(table, path("index.html"), cohort.measures, tuple(cohort.warnings))


def _volumes(record: Mapping[str, Any]) -> dict[str, Any]:
    if "brain_mask" not in (volumes := record["volumes_mm3"]):
        return {}
    totals = {f"{group} (total)": volume for group, volume in volumes["totals"].items()}
    return _sharing_names({"brain_mask": volumes["brain_mask"], **totals, **volumes["labels"]})


def _further_cells(record: Mapping[str, Any]) -> dict[str, Any]:
    """What only some bundles tell. It comes after the volumes, so that their columns keep their places."""
    scores = {f"{name} (score)": x for name, x in record["qc"].get("scores", {}).items() if x is not None}
    contrast = {"contrast": record["contrast"]} if "contrast" in record else {}
    return _sharing_names({"method_id": method_id(record), **contrast, **scores, **record["columns"]})


def _sharing_names(cells: Mapping[str, Any]) -> dict[str, Any]:
    """Otherwise each row would hold its own copy of the columns' names."""
    return {sys.intern(name): cell for name, cell in cells.items()}


def _mixtures(results: Sequence[Row]) -> Iterator[str]:
    if len({row.cells["method_id"] for row in results}) > 1:
        yield "mixes results of different weights or settings; see its column method_id"
    if len(contrasts := Counter(row.cells["contrast"] for row in results if "contrast" in row.cells)) > 1:
        counts = ", ".join(f"{count} {contrast}" for contrast, count in contrasts.most_common())
        yield f"mixes contrasts ({counts}), whose volumes differ systematically; see its column contrast"


def _earlier_missing(table: Path, names: Iterable[str]) -> dict[str, str]:
    """The table's rows for what was passed over, but for those that now have a result among `names`."""
    starts = {name[: end.start()] for name in names for end in re.finditer("[/_]|$", name)}
    try:
        rows = find_rows(table, read_text(table), ["scan", "qc_status", "qc_reasons"]) or []
    except InputError:  # There is none yet, or it is damaged and is replaced.
        return {}
    return {x["scan"]: x["qc_reasons"] for _, x in rows if x["qc_status"] == "missing" and x["scan"] not in starts}


def _record(writer: ResultWriter, name: str) -> dict[str, Any] | None:
    return read_record(writer.output_dir / f"{name}_desc-{writer.desc}_{RECORD}")


def _result_names(writer: ResultWriter, table_name: str, descend: bool) -> list[str]:
    ending = f"_desc-{writer.desc}_{RECORD}"
    names = []
    for parent, folders, files in os.walk(writer.output_dir):
        relative = Path(parent).relative_to(writer.output_dir)
        is_another_cohort = relative.parts and (table_name in files or DESCRIPTION in files)
        if is_another_cohort or not descend:
            folders.clear()
        if not is_another_cohort:
            names += [(relative / file).as_posix().removesuffix(ending) for file in files if file.endswith(ending)]
    return sorted(names)
