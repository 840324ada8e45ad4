"""Tables."""

import csv
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from ..labels import Label, LabelTable


def read_table(path: str | PathLike[str], required: Sequence[str]) -> list[dict[str, str]]:
    lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
    rows = csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ",", restval="")
    return [{key.lower(): value for key, value in row.items()} for row in rows]


def read_label_table(path: str | PathLike[str]) -> LabelTable:
    rows = [row for row in read_table(path, ["index", "name"]) if int(row["index"])]
    return LabelTable(
        tuple(
            Label(int(r["index"]), r["name"], r.get("color") or "#808080", r.get("tissue", ""), r.get("group", ""))
            for r in rows
        )
    )


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join("\t".join(map(str, row)) + "\n" for row in [header, *rows])
