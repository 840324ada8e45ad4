"""What a cohort's table needs to go into a paper: its long form, a dictionary of its columns, and the methods."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...core.cohort import Cohort
from ..tables.rows import format_table
from .record import encode_json

_OF_SCAN = re.compile(r"scan|(participant|session|method)_id|age|sex|slice_mm|contrast(_agent)?|\w+_status")


def analysis_files(cohort: Cohort, header: Sequence[str], metadata: Mapping[str, Any]) -> dict[str, str | bytes]:
    """The "cohort_columns" of a bundle's `metadata` describe its own, as columns.json does those of every bundle."""
    from ...report.html import render

    known = json.loads(Path(__file__).with_name("columns.json").read_bytes()) | metadata.get("cohort_columns", {})
    about, measures = {}, dict[str, dict[str, str]]()
    for column in header:
        name, kind = split.groups() if (split := re.fullmatch(r"(.+) (\([^()]+\))", column)) else (column, "")
        if kind not in known:
            name, kind = column, "(label)" if column in cohort.columns else "(other)"
        entry = known.get(column) or known[kind]
        about[column] = entry | {"Description": entry["Description"].replace("NAME", name)}
        if "Long" in entry:
            measures.setdefault(name, {})[entry["Long"]] = column
    kept, kinds = [*filter(_OF_SCAN.fullmatch, header)], {kind: 0 for each in measures.values() for kind in each}

    def long_rows() -> Iterator[list[Any]]:
        for cells in (row.cells for row in cohort.results):
            for name, columns in measures.items():
                values = {kind: cells.get(columns.get(kind, "")) for kind in kinds}
                mm3, head = values.get("volume_mm3"), cells.get("intracranial")
                share = round(100 * mm3 / head, 4) if head and mm3 is not None else None
                yield [*map(cells.get, kept), name, *values.values(), share]

    used = [about[column] for column in header if any(row.cells.get(column) is not None for row in cohort.results)]
    records = [row.read_record() for row in {row.cells.get("method_id"): row for row in cohort.results}.values()]
    dictionary = {
        column: {x: each[x] for x in ("Description", "Units", "Levels") if x in each} for column, each in about.items()
    }
    return {
        **({"long.tsv": format_table([*kept, "name", *kinds, "percent_of_head"], long_rows())} if measures else {}),
        "cohort.json": encode_json(dictionary),
        "methods.md": render("methods.md", cohort=cohort, bundle=metadata, records=records, columns=used),
    }
