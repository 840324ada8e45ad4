"""Text tables as people and spreadsheets save them: any delimiter, a byte-order mark, a title, blank rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...errors import InputError

FORMULA = re.compile(r"'*\s*[=+\-@]")
_DELIMITERS = "\t,;|"
_INVISIBLE = " \0\t\r\n\u00a0\u200b\ufeff\x1a"

Row = tuple[int, dict[str, str]]  # The line number, and the cells by column name.


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(path, 'is not UTF-8 text; in a spreadsheet, save it as "CSV UTF-8"') from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror}); name a TSV or CSV file") from error


def trim(cell: str) -> str:
    """The cell without the visible and invisible space around it."""
    return cell.strip().strip(_INVISIBLE)


def find_rows(path: Path, text: str, required: Sequence[str]) -> list[Row] | None:
    """The rows under the first line that names all `required` columns, or None if no line does."""
    wanted = {_plain(name): name.lower() for name in required}
    lines = text.split("\n")
    for number, line in enumerate(lines[:100], 1):
        if re.fullmatch(r'"?sep=.?"?', line) or (not wanted and line.startswith("#")):
            continue
        splits = {mark: _header(line, mark) for mark in _DELIMITERS}
        fitting = [mark for mark, cells in splits.items() if any(cells) and wanted.keys() <= {*map(_plain, cells)}]
        if fitting:
            mark = "\t" if "\t" in line and "\t" in fitting else max(fitting, key=lambda mark: len(splits[mark]))
            header = [wanted.get(_plain(cell), cell.lower()) for cell in splits[mark]]
            return list(_rows(path, "\n".join(lines[number:]), number, mark, header))
    return None


def _header(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000].removeprefix("#")], delimiter=delimiter, skipinitialspace=True), [])
    return [trim(cell) for cell in cells]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


def _rows(path: Path, body: str, above: int, delimiter: str, header: list[str]) -> Iterator[Row]:
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(path, f'line {above} names the column "{twice[0]}" twice; rename or remove one')
    # With the padding after closing quotes gone, strict parsing fails only where a quote would swallow rows.
    body = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', body)
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for record in reader:
            cells = [trim(cell) for cell in record]
            is_comment = bool(cells) and cells[0].startswith("# ")
            if any(cells) and not is_comment and [*map(_plain, cells)] != [*map(_plain, header)]:
                if any(cells[len(header) :]):
                    cause = f"line {line} has {len(cells)} cells and the header {len(header)}"
                    raise InputError(path, f"{cause}; put quotes around text that holds {delimiter!r}")
                cells += [""] * (len(header) - len(cells))
                yield line, {name: _unguarded(cell) for name, cell in zip(header, cells, strict=False) if name}
            line = above + reader.line_num + 1
    except csv.Error:
        raise InputError(path, f"line {line} has a quotation mark that does not enclose a cell; remove it") from None


def _unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running the text as a formula."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
