"""A cohort's table in long form, a dictionary of its columns, and a paragraph on the methods."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from brainbundles.bundle.finding import read_metadata
from brainbundles.core.cohort import Cohort
from brainbundles.io.results.record import encode_json
from brainbundles.io.tables.rows import format_table
from brainbundles.report.html import render

_HERE = Path(__file__).parent
_OF_SCAN = re.compile(r"scan|(participant|session|method)_id|age|sex|slice_mm|contrast(_agent)?|\w+_status")
_IN_BIDS = ("Description", "Units", "Levels")


class AddAnalysisFiles:
    """The last cohort step, since it describes the columns of those before.

    "cohort_columns" in the bundle's metadata describe its own columns, as columns.json does those of every bundle. A
    key such as "(total)" stands for each "NAME (total)". Besides what BIDS asks for, an entry may name its column in
    the "Long" table, and have a sentence for the "Methods" with its "References". The metadata's own "methods" take the
    place of its description in the paragraph.
    """

    def __init__(self, bundle_root: str | PathLike[str]) -> None:
        self.metadata = read_metadata(Path(bundle_root))
        self.known = json.loads((_HERE / "columns.json").read_bytes()) | self.metadata.get("cohort_columns", {})

    def __call__(self, cohort: Cohort) -> None:
        header = dict.fromkeys(chain(cohort.columns, *(row.cells for row in cohort.rows)))
        about, measures, results = {}, dict[str, dict[str, str]](), cohort.results
        for column in header:
            name, about[column] = self._describe(column, column in cohort.columns and "brain_mask" in header)
            if "Long" in about[column]:
                measures.setdefault(name, {})[about[column]["Long"]] = column
        if measures:
            cohort.files["long.tsv"] = _long_table(cohort, [*filter(_OF_SCAN.fullmatch, header)], measures)
        dictionary = {column: {key: x[key] for key in _IN_BIDS if key in x} for column, x in about.items()}
        cohort.files["cohort.json"] = encode_json(dictionary)
        used = [about[column] for column in header if any(row.cells.get(column) is not None for row in results)]
        records = [row.read_record() for row in {row.cells.get("method_id"): row for row in results}.values()]
        shown = {"cohort": cohort, "bundle": self.metadata, "records": records, "columns": used}
        cohort.files["methods.md"] = render(_HERE / "methods.md", **shown)

    def _describe(self, column: str, is_volume: bool) -> tuple[str, dict[str, Any]]:
        """The structure that a column is about, and its entry."""
        name, kind = split.groups() if (split := re.fullmatch(r"(.+) (\([^()]+\))", column)) else (column, "")
        if kind not in self.known:
            name, kind = column, "(label)" if is_volume else "(other)"
        entry = self.known.get(column) or self.known[kind]
        return name, entry | {"Description": entry["Description"].replace("NAME", name)}


def _long_table(cohort: Cohort, kept: list[str], measures: Mapping[str, Mapping[str, str]]) -> str:
    """`measures` give, for each structure, the wide table's column for each of the long one's."""
    kinds = dict.fromkeys(chain(*measures.values()))

    def rows() -> Iterator[list[Any]]:
        for cells in (row.cells for row in cohort.results):
            scan, head = [*map(cells.get, kept)], cells.get("intracranial")
            for name, columns in measures.items():
                values = {kind: cells.get(columns.get(kind, "")) for kind in kinds}
                mm3 = values.get("volume_mm3")
                yield [*scan, name, *values.values(), round(100 * mm3 / head, 4) if head and mm3 is not None else None]

    return format_table([*kept, "name", *kinds, "percent_of_head"], rows())
