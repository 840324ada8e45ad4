"""A text file that lists scans."""

import os
from pathlib import Path

from ...errors import InputError
from ..tables.delimited import find_rows, read_text, trim

LIST_EXTENSIONS = (".txt", ".tsv", ".csv", ".lst", ".list")
_COLUMNS = ("path", "filepath", "image", "t1w", "file", "filename", "scan", "input")


def read_scan_list(path: Path) -> list[Path]:
    """One path a line, or a table with a column of paths. Relative paths start at the list's folder."""
    text = read_text(path)
    for column in _COLUMNS:
        if (rows := find_rows(path, text, [column])) is not None:
            if empty := [line for line, cells in rows if not cells[column]]:
                raise InputError(path, f'line {empty[0]} has nothing under "{column}"; fill it in or remove the row')
            scans = [_locate(path, cells[column]) for _, cells in rows]
            break
    else:
        lines = [trim(line) for line in text.split("\n")]
        scans = [_locate(path, line) for line in lines if line.strip('",;') and not line.startswith(("#", "sep="))]
        if scans and not any(map(os.path.lexists, scans)):
            cause = f"lists nothing that exists (the first is {scans[0]})"
            raise InputError(path, f'{cause}; give one path a line, or a table with a column named "path"')
    if not scans:
        raise InputError(path, 'lists no scans; give one path a line, or a table with a column named "path"')
    return scans


def _locate(listing: Path, entry: str) -> Path:
    """The first reading of the entry that exists: as written, without quotes or empty cells, or with / for \\."""
    entry = os.fsdecode(entry.encode())  # Under an ASCII locale, as on some clusters, names on disk are still UTF-8.
    bare = trim(entry.rstrip(",;"))
    if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "\"'":
        bare = bare[1:-1]
    readings = [os.path.expanduser(text) for text in (entry, bare, bare.replace("\\", "/"))]  # noqa: PTH111
    places = [folder / reading for folder in (listing.parent, Path()) for reading in readings]
    return next(filter(os.path.lexists, places), places[1])
