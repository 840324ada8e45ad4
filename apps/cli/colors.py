"""`brainbundles colors`."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from brainbundles.core.label_table import LabelTable
from brainbundles.errors import InputError

_RESULT = re.compile(r".*_(desc-[^_]+)_dseg\.tsv")


def _words(table: LabelTable) -> dict[int, str]:
    """The names without spaces. MRtrix matches labels by name, and takes one of digits for another column."""
    words = {label.index: "_".join(re.findall(r"[\w+-]+", label.name)) for label in table}
    times = Counter(words.values())
    return {index: x if times[x] == 1 and re.search("[A-Za-z]", x) else f"{x}_id{index}" for index, x in words.items()}


def color_tables(table: LabelTable) -> dict[str, str]:
    """By the end of the file's name. FreeSurfer's last column is transparency, and Slicer's is opacity."""
    words = _words(table)
    lut, slicer, snap = ["0 Unknown 0 0 0 0"], ["0 Background 0 0 0 0"], ['0 0 0 0 0 0 0 "Clear Label"']
    for label in sorted(table, key=lambda label: label.index):
        color, name = " ".join(map(str, bytes.fromhex(label.color[1:]))), label.name.replace('"', "'")
        lut.append(f"{label.index} {words[label.index]} {color} 0")
        slicer.append(f"{label.index} {words[label.index]} {color} 255")
        snap.append(f'{label.index} {color} 1 1 1 "{name}"')
    files = {"lut.txt": lut, "slicer.ctbl": slicer, "itksnap.label": snap}
    return {ending: "\n".join(lines) + "\n" for ending, lines in files.items()}


def _label_tables(folder: Path) -> dict[str, Path]:
    """One for each bundle that has results in `folder`."""
    from brainbundles.io.results.output_folder import REPLACED

    found: dict[str, Path] = {}
    for path in sorted(folder.rglob("[!.]*_dseg.tsv")):
        if not (match := _RESULT.fullmatch(path.name)) or REPLACED in path.relative_to(folder).parts:
            continue
        if (first := found.setdefault(match[1], path)).read_bytes() != path.read_bytes():
            raise InputError(path, f"has other labels than {first}; name the one whose colours you want")
    if not found:
        raise InputError(folder, "holds no result with labels; name an output folder, or a table of labels")
    return found


def colors(
    results: Annotated[
        Path, typer.Argument(metavar="PATH", exists=True, help="An output folder, or one table such as a _dseg.tsv.")
    ],
    output_dir: Annotated[
        Path | None, typer.Option("--output-dir", "-o", metavar="DIR", help="By default, beside the results.")
    ] = None,
) -> None:
    """Write the colour tables of results for freeview and MRtrix, ITK-SNAP and 3D Slicer."""
    from brainbundles.io.atomic import write_if_changed
    from brainbundles.io.results.output_folder import check_output_folder
    from brainbundles.io.tables.rows import read_label_table

    paths = _label_tables(results) if results.is_dir() else {results.stem.removesuffix("_dseg"): results}
    tables = {start: read_label_table(path) for start, path in paths.items()}
    folder = check_output_folder(output_dir or (results if results.is_dir() else results.parent))
    for start, table in tables.items():
        for ending, text in color_tables(table).items():
            write_if_changed(path := folder / f"{start}_{ending}", text.encode())
            print(path)
