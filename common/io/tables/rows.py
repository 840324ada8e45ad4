"""Read the tables that users write, and write tables that a spreadsheet opens safely."""

import colorsys
import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path

from ...core.label_table import Label, LabelTable
from ...errors import InputError
from .delimited import FORMULA, Row, find_rows, read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MISSING = ("", "n/a", "na", "#n/a", "nan", "null", "none", "-")
_TISSUES = ("CSF", "GM", "WM")


def read_table(path: str | PathLike[str], required: Sequence[str]) -> list[dict[str, str]]:
    """The rows of a TSV or CSV file by lower-case column name. The header is the first line with all of `required`."""
    return [cells for _, cells in _read_rows(Path(path), required)]


def read_label_table(path: str | PathLike[str]) -> LabelTable:
    """Columns `index` and `name`, and optionally `color`, `tissue`, `group` and `parcel`. Index 0 is background."""
    path = Path(path)
    labels: dict[int, Label] = {}
    for line, cells in _read_rows(path, ("index", "name")):
        whole = re.fullmatch(r"\+?(\d{1,9})([.,]0{1,2})?", cells["index"])  # 1.000 might be a thousand.
        if not whole:
            raise InputError(path, f"line {line} has the index {cells['index']!r}; give a whole number, digits only")
        index, name = int(whole[1]), " ".join(cells["name"].split())
        if index == 0:
            continue
        if index in labels:
            raise InputError(path, f"line {line} repeats the index {index}; give each label its own")
        if not name:
            raise InputError(path, f"line {line} has no name for the index {index}; give it one")
        tissue = _optional(cells, "tissue")
        if tissue and tissue.upper() not in _TISSUES:
            raise InputError(path, f"line {line} has the tissue {tissue!r}; give CSF, GM, WM or nothing")
        color = _optional(cells, "color") or _optional(cells, "colour")
        color = _parse_color(path, line, color) if color else made_up_color(index)
        labels[index] = Label(index, name, color, tissue.upper(), _optional(cells, "group"), _optional(cells, "parcel"))
    if not labels:
        raise InputError(path, "has no labels; add a row for each under the header")
    return LabelTable(tuple(labels.values()))


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """TSV text. None is `n/a`. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])
    return text.getvalue()


def _cell(value: object) -> str:
    return "n/a" if value is None else str(value) if isinstance(value, float) else _guarded(str(value))


@lru_cache(4096)  # A large cohort's long table repeats a few names millions of times.
def _guarded(text: str) -> str:
    text = re.sub(r"[\t\r\n]+", " ", text)
    return f"'{text}" if FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _read_rows(path: Path, required: Sequence[str]) -> list[Row]:
    rows = find_rows(path, read_text(path), required)
    if rows is None:
        columns = f" with the columns {', '.join(required)}" if required else ""
        raise InputError(path, f"has no header{columns}; add one, separated by tabs, commas or semicolons")
    return rows


def _optional(cells: dict[str, str], column: str) -> str:
    value = " ".join(cells.get(column, "").split())
    return "" if value.lower() in _MISSING else value


def _parse_color(path: Path, line: int, text: str) -> str:
    from PIL import ImageColor

    try:
        red, green, blue, *_ = ImageColor.getrgb(f"#{text}" if re.fullmatch(r"[0-9a-fA-F]{6}", text) else text)
    except ValueError:
        raise InputError(path, f"line {line} has the colour {text!r}; write it as #rrggbb") from None
    return "#" + bytes(min(channel, 255) for channel in (red, green, blue)).hex()


def made_up_color(index: int) -> str:
    """Steps of the golden ratio around the hues keep labels with nearby ids apart."""
    rgb = colorsys.hsv_to_rgb(index * 0.618034 % 1, (0.75, 0.5)[index % 2], (0.95, 0.85, 0.75)[index % 3])
    return "#" + bytes(round(255 * channel) for channel in rgb).hex()
