"""A text file that lists scans."""

import os
from pathlib import Path

from ...errors import InputError
from ..formats.file_kinds import split_name
from ..tables.delimited import find_rows, read_text, trim

LIST_EXTENSIONS = (".txt", ".tsv", ".csv", ".lst", ".list")
_COLUMNS = ("path", "filepath", "image", "t1w", "file", "filename", "scan", "input")


def read_scan_list(path: Path) -> list[Path]:
    """One path a line, or a table with a column of paths. Relative paths start at the list's folder."""
    text = read_text(path)
    lines = [trim(line) for line in text.split("\n")]
    entries = {n: x for n, x in enumerate(lines, 1) if x.strip('",;') and not x.startswith(("#", "sep="))}
    for column in _COLUMNS:
        if (rows := find_rows(path, text, [column])) is not None:
            scans = [_locate(path, cells[column]) for _, cells in rows]
            # A folder may be called "input". What names a scan is no header or title, unless the rows lie in it.
            above = [_locate(path, entry) for number, entry in entries.items() if not rows or number < rows[0][0]]
            named = [each for each in above if os.path.lexists(each) or split_name(each)[1]]
            if not all(any(each in scan.parents for scan in scans) for each in named):
                continue
            if empty := [line for line, cells in rows if not cells[column]]:
                raise InputError(path, f'line {empty[0]} has nothing under "{column}"; fill it in or remove the row')
            break
    else:
        scans = [_locate(path, entry) for entry in entries.values()]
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
