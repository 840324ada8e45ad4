"""One table of volumes and one index page for all results of a bundle in a folder.

Both are made from the files on the disk. So they also cover earlier runs, such as those for other participants,
and no result has to stay in memory.
"""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..atomic import write_if_changed
from ..inputs import ScanInput
from ..tables.delimited import find_rows, read_text
from ..tables.rows import format_table
from . import ResultWriter
from .output_folder import DESCRIPTION
from .record import method_id, read_record
from .writer import RECORD, REPORT, THUMBNAIL

_COLUMNS = ("scan", "participant_id", "qc_status", "qc_reasons", "method_id")


@dataclass(frozen=True)
class Summary:
    """The two files, the number of methods (versions, weights, settings) among their results, and what is mixed."""

    table: Path
    index: Path
    methods: int
    warnings: tuple[str, ...] = ()


def result_name(scan: ScanInput) -> str:
    """What a scan is called in the table and the index: its result's path without `_desc-...`."""
    return (scan.folder / scan.stem).as_posix()


def write_summary(
    writer: ResultWriter,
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

    table, index = (writer.output_dir / f"desc-{writer.desc}_{suffix}" for suffix in ("cohort.tsv", "index.html"))
    entries, methods = {}, set()
    columns: dict[str, None] = {}
    further: dict[str, None] = {}
    contrasts: Counter[str] = Counter()
    for name in _result_names(writer, table.name, has_subfolders or table.exists()):
        if (record := _record(writer, name)) is None:
            continue
        columns |= dict.fromkeys(row := writer.cohort_row(record))
        further |= dict.fromkeys(writer.further_cells(record))
        methods.add(method_id(record))
        contrasts.update([record["contrast"]] if "contrast" in record else [])
        prefix = f"{name}_desc-{writer.desc}_"
        picture = writer.output_dir / (prefix + THUMBNAIL)
        entries[name] = IndexEntry(
            name=name,
            status=record["qc"]["status"],
            reasons=tuple(record["qc"]["reasons"]),
            report=prefix + REPORT,
            thumbnail=picture.read_bytes() if picture.is_file() else None,
            brain_volume=row.get("brain_mask"),
            caption=" ".join(filter(None, [record.get("contrast"), writer.caption(record)])),
        )
    for name, cause in failures.items():
        entries.setdefault(name, IndexEntry(name, "failed", (cause,)))
    earlier = _earlier_missing(table, entries) if missing is None or is_partial else {}
    for name, reason in {**earlier, **(missing or {})}.items():
        entries.setdefault(name, IndexEntry(name, "missing", (reason,)))
    if not table.exists() and (not methods or len(entries) < least):
        return None
    ordered = [entries[name] for name in sorted(entries)]
    columns |= further
    warnings = []
    if len(methods) > 1:
        warnings.append("mixes results of different weights or settings; see its column method_id")
    if len(contrasts) > 1:
        counts = ", ".join(f"{count} {contrast}" for contrast, count in contrasts.most_common())
        warnings.append(f"mixes contrasts ({counts}), whose volumes differ systematically; see its column contrast")

    def rows() -> Iterator[list[object]]:
        for entry in ordered:
            record = _record(writer, entry.name)
            cells = writer.cohort_row(record) | writer.further_cells(record) if record else {}
            participant = re.search(r"(?:^|/)(sub-[a-zA-Z0-9]+)(?:[_/]|$)", entry.name)
            yield [
                entry.name,
                participant[1] if participant else None,
                entry.status,
                " | ".join(entry.reasons) or None,
                method_id(record) if record else None,
                *map(cells.get, columns),
            ]

    write_if_changed(table, format_table([*_COLUMNS, *columns], rows()).encode(errors="backslashreplace"))
    results = ((entry, record) for entry in ordered if (record := _record(writer, entry.name)))
    page = render_index(writer.name, ordered, writer.index_template, warnings, **writer.index_values(results))
    write_if_changed(index, page.encode(errors="backslashreplace"))
    return Summary(table, index, len(methods), tuple(warnings))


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
