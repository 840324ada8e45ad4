"""Keep the patient's name and dates, after which exports name DICOM files and folders, out of all that is written."""

import hashlib
import os
import re
import warnings
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ..formats.archive import is_dicom, is_folder, zip_of
from ..formats.dicom_headers import read_dataset
from ..formats.dicom_series import files_below
from ..formats.file_kinds import entity_of, split_name

_NUMBERED = re.compile(r"(i|im|img|image|mr|slice)?([_-]?\d{1,5}){1,2}(?<!\d{6})", re.IGNORECASE)
_FIELDS = ("PatientName", "PatientID", "PatientBirthDate", "StudyDate", "SeriesNumber", "NumberOfFrames")
_DATE = re.compile(r"(19|20)\d\d\D?[01]\d\D?[0-3]\d")


def written_name(path: Path, is_input: bool = False) -> str:
    """What results may call the scan at `path`. A DICOM file goes by its folder and series, unless its name is safe."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its name)
    name = without_identity(path.name, path)
    if not (os.access(zip_of(path) or path, os.R_OK) and is_dicom(path)) or _NUMBERED.fullmatch(split_name(path)[0]):
        return name
    header = _header(path)
    is_whole = header.get("NumberOfFrames", "") not in ("", "1")
    if is_input and is_whole and name == path.name and not _DATE.search(name):
        return name  # A whole scan in one file, which the user has named.
    return f"{without_identity(path.parent.name, path)}_series-{header.get('SeriesNumber') or 0}"


def without_identity(names: str, path: Path) -> str:
    """`names`, which slashes separate, with a checksum for the name and dates that the DICOM scan at `path` states."""
    if not (header := _header(path)):
        return names
    person = [_words(part) for part in header["PatientName"].split("^")[:2]]
    stated = " ".join(re.sub(r"\D", "", header[keyword]) for keyword in ("StudyDate", "PatientBirthDate"))
    days = re.findall(r"\b(\d{4})(\d\d)(\d\d)\b", stated)
    orders = [order for y, m, d in days for order in ((y, m, d), (d, m, y), (m, d, y))]
    dates = "|".join(r"[-_.]?".join(order) + r"(\.?\d)*" for order in orders) or "(?!)"

    def checksum(text: str) -> str:
        return "anon-" + hashlib.sha256(os.fsencode(f"{header['PatientID']} {text}")).hexdigest()[:8]

    def cleaned(name: str) -> str:
        if entity_of("sub", name) or entity_of("ses", name):  # the user's own
            return name
        # A name without a given name is a study's code for the person, which the user needs.
        if len(person) == 2 and all(words & _words(name) for words in person):
            return checksum(name)
        return re.sub(dates, lambda found: checksum(found[0]), name)

    return "/".join(map(cleaned, names.split("/")))


def _words(text: str) -> set[str]:
    return {*re.findall(r"[^\W\d_]{2,}", text.casefold())}


def _header(path: Path) -> dict[str, str]:
    """The `_FIELDS` of the first DICOM file at or below `path` that can be read, if there is one."""
    with suppress(OSError, ValueError), warnings.catch_warnings(action="ignore"):
        for file in filter(is_dicom, islice(files_below(path), 100) if is_folder(path) else [path]):
            with suppress(Exception):  # damaged
                if "Rows" in (header := read_dataset(file)):
                    return {keyword: str(header.get(keyword) or "") for keyword in _FIELDS}
    return {}
