"""One table of volumes and one index page for all results of a bundle in a folder.

Both are made from the records on the disk and the folder's `Register`. So they also cover earlier runs, such as those
for other participants, and no result has to stay in memory.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ...core.cohort import Cohort, CohortStep, Row
from ..atomic import write_if_changed
from ..formats.file_kinds import entity_of
from ..inputs import ScanInput
from ..tables.rows import format_table
from . import ResultWriter
from .output_folder import DESCRIPTION, REPLACED
from .record import method_id, read_record
from .register import Register, result_at
from .stored import StoredResult
from .writer import INDEX, RECORD, TABLE

_COLUMNS = ("scan", "participant_id", "session_id", "age", "sex", "slice_mm", "qc_status", "qc_reasons", "method_id")
_STALE = "its labels or mask have changed since they were measured; run it again"


@dataclass(frozen=True)
class Summary:
    """What the table holds and mixes, and the reasons of its failed rows, by name."""

    measures: str
    warnings: tuple[str, ...]
    failures: dict[str, str]


def write_summary(
    register: Register, steps: Sequence[CohortStep], inputs: Sequence[str], least: int = 2
) -> Summary | None:
    """Write the table and the index, unless there are none yet and fewer rows than `least`. Hold the folder's lock."""
    from ...report.index import render_index

    writer, columns = register.writer, dict.fromkeys(_COLUMNS)
    rows = _rows(register, columns)
    cohort = Cohort(writer.output_dir, inputs, [rows[name] for name in sorted(rows)], list(columns))
    if not writer.cohort_path(TABLE).exists() and least and (not cohort.results or len(rows) < least):
        return None
    for row in cohort.rows:
        ids = {"participant_id": entity_of("sub", row.name) or None, "session_id": entity_of("ses", row.name) or None}
        row.cells = ids | row.cells | {"scan": row.name}
        row.cells |= {"qc_status": row.status, "qc_reasons": " | ".join(row.reasons) or None}
    if stale := [row.name for row in cohort.rows if row.reasons == (_STALE,)]:
        cohort.warnings.append(f"lacks corrected results that are not measured yet, such as {stale[0]}; run them again")
    cohort.warnings += _mixtures(cohort.results)
    for step in steps:
        step(cohort)

    header = list(dict.fromkeys(chain(cohort.columns, *(row.cells for row in cohort.rows))))
    files = cohort.files | {
        INDEX: render_index(writer.name, writer.desc, cohort),
        TABLE: format_table(header, ([*map(row.cells.get, header)] for row in cohort.rows)),
    }
    for suffix, text in files.items():
        content = text.encode(errors="backslashreplace") if isinstance(text, str) else text
        write_if_changed(writer.cohort_path(suffix), content, is_locked=True)
    failures = {row.name: row.reasons[0] for row in cohort.rows if row.status == "failed"}
    return Summary(cohort.measures, tuple(cohort.warnings), failures)


def _rows(register: Register, columns: dict[str, None]) -> dict[str, Row]:
    """What the last run of each scan has said, or else its result. The volumes' names are added to `columns`."""
    writer, first = register.writer, dict[str, str]()
    rows = {name: Row(name, x["status"], (x["reason"],)) for name, x in register.entries.items() if "status" in x}
    for name in _result_names(register):
        scan = result_at(name)
        if name in rows or not (record := read_record(path := writer.path(scan, RECORD))):
            continue
        if _was_corrected_since(writer, scan, record):
            rows[name] = Row(name, "failed", (_STALE,))
            continue
        rows[name] = row = Row(name, record["qc"]["status"], tuple(record["qc"]["reasons"]), _volumes(record))
        columns |= dict.fromkeys(row.cells)
        row.cells |= _further_cells(record)
        if (twin := first.setdefault(record["input"]["sha256"], name)) != name:
            row.cells["same_scan_as"] = twin
        row.prefix, row.caption = f"{name}_desc-{writer.desc}_", record.get("contrast", "")
        row.caption += " edited" * row.cells["edited"]
        row.read_record = partial(_reread, path)
    return rows


def _reread(path: Path) -> dict[str, Any]:
    return read_record(path) or {}


def _was_corrected_since(writer: ResultWriter, scan: ScanInput, record: Mapping[str, Any]) -> bool:
    """Reading every image would take minutes, so only those that were touched after the record are read."""
    written = writer.path(scan, RECORD).stat()
    images = [path.stat() for suffix in writer.images if (path := writer.path(scan, suffix)).exists()]
    if all(max(image.st_ctime_ns, image.st_mtime_ns) <= written.st_ctime_ns for image in images):
        return False
    if StoredResult(writer, scan, record["input"]["sha256"]).edits != record.get("edited", {}):
        return True
    with suppress(OSError):  # This renews only the record's ctime, so that a folder that was copied is read once.
        os.utime(writer.path(scan, RECORD), ns=(written.st_atime_ns, written.st_mtime_ns))
    return False


def _volumes(record: Mapping[str, Any]) -> dict[str, Any]:
    if "brain_mask" not in (volumes := record["volumes_mm3"]):
        return {}
    totals = {f"{group} (total)": volume for group, volume in volumes["totals"].items()}
    return _sharing_names({"brain_mask": volumes["brain_mask"], **totals, **volumes["labels"]})


def _further_cells(record: Mapping[str, Any]) -> dict[str, Any]:
    """What only some bundles tell. It comes after the volumes, so that their columns keep their places."""
    scores = {f"{name} (score)": x for name, x in record["qc"].get("scores", {}).items() if x is not None}
    contrast = {"contrast": record["contrast"]} if "contrast" in record else {}
    own = {"method_id": method_id(record), "edited": "edited" in record}
    return _sharing_names({**contrast, **scores, **record["columns"], **own})


def _sharing_names(cells: Mapping[str, Any]) -> dict[str, Any]:
    """Otherwise each row would hold its own copy of the columns' names."""
    return {sys.intern(name): cell for name, cell in cells.items()}


def _mixtures(results: Sequence[Row]) -> Iterator[str]:
    if len({row.cells["method_id"] for row in results}) > 1:
        yield "mixes results of different weights or settings; see its column method_id"
    if len(contrasts := Counter(row.cells["contrast"] for row in results if "contrast" in row.cells)) > 1:
        counts = ", ".join(f"{count} {contrast}" for contrast, count in contrasts.most_common())
        yield f"mixes contrasts ({counts}), whose volumes differ systematically; see its column contrast"


def _result_names(register: Register) -> list[str]:
    """Results in a folder with a table or a dataset of its own count only if a run into this folder has named them."""
    writer, names = register.writer, {name for name, entry in register.entries.items() if "status" not in entry}
    ending, table = f"_desc-{writer.desc}_{RECORD}", writer.cohort_path(TABLE)
    descend = table.exists() or any("/" in name for name in register.entries)
    for parent, folders, files in os.walk(writer.output_dir):
        relative = Path(parent).relative_to(writer.output_dir)
        is_another_cohort = relative.parts and (table.name in files or DESCRIPTION in files)
        folders[:] = [folder for folder in folders if folder != REPLACED and descend and not is_another_cohort]
        if not is_another_cohort:
            names |= {(relative / file).as_posix().removesuffix(ending) for file in files if file.endswith(ending)}
    return sorted(names)
