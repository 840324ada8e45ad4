"""One table of volumes and one index page for all results of a bundle in a folder.

Both are made from the files on the disk. So they also cover earlier runs, such as those for other participants,
and no result has to stay in memory.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .atomic import write_if_changed
from .inputs import ScanInput
from .output_folder import DESCRIPTION
from .provenance import method_id, read_record
from .results import RECORD, REPORT, THUMBNAIL, ResultWriter
from .tables import format_table

_COLUMNS = ("scan", "participant_id", "qc_status", "qc_reasons", "method_id")
_MISSING = "n/a"


@dataclass(frozen=True)
class Summary:
    """The two files, and the number of different methods (versions, weights, settings) among their results."""

    table: Path
    index: Path
    methods: int


def result_name(scan: ScanInput) -> str:
    """What a scan is called in the table and the index: its result's path without `_desc-...`."""
    return (scan.folder / scan.stem).as_posix()


def write_summary(writer: ResultWriter, failures: Mapping[str, str], has_subfolders: bool) -> Summary | None:
    """Write the table and the index, unless there is just one scan. `failures` maps result names to causes."""
    from ..report.index import IndexEntry, render_index

    table, index = (writer.output_dir / f"desc-{writer.desc}_{suffix}" for suffix in ("cohort.tsv", "index.html"))
    entries, methods = {}, set()
    columns: dict[str, None] = {}
    for name in _result_names(writer, table.name, has_subfolders or table.exists()):
        if (record := _record(writer, name)) is None:
            continue
        columns |= dict.fromkeys(row := writer.cohort_row(record))
        methods.add(method_id(record))
        prefix = f"{name}_desc-{writer.desc}_"
        picture = writer.output_dir / (prefix + THUMBNAIL)
        entries[name] = IndexEntry(
            name=name,
            status=record["qc"]["status"],
            reasons=tuple(record["qc"]["reasons"]),
            report=prefix + REPORT,
            thumbnail=picture.read_bytes() if picture.is_file() else None,
            brain_volume=row.get("brain_mask"),
            caption=writer.caption(record),
        )
    for name, cause in failures.items():
        entries.setdefault(name, IndexEntry(name, "failed", (cause,), None, None, None))
    if not table.exists() and (not methods or len(entries) < 2):
        return None
    ordered = [entries[name] for name in sorted(entries)]

    def rows() -> Iterator[list[object]]:
        for entry in ordered:
            record = _record(writer, entry.name)
            volumes = writer.cohort_row(record) if record else {}
            participant = re.search(r"(?:^|/)(sub-[a-zA-Z0-9]+)(?:[_/]|$)", entry.name)
            yield [
                entry.name,
                participant[1] if participant else _MISSING,
                entry.status,
                " | ".join(entry.reasons) or _MISSING,
                method_id(record) if record else _MISSING,
                *(volumes.get(column, _MISSING) for column in columns),
            ]

    write_if_changed(table, format_table([*_COLUMNS, *columns], rows()).encode(errors="backslashreplace"))
    page = render_index(writer.name, ordered, writer.index_template)
    write_if_changed(index, page.encode(errors="backslashreplace"))
    return Summary(table, index, len(methods))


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
