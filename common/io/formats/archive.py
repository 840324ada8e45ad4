"""A zip of DICOM files, read in place as if it were a folder: `study.zip/t1/0001.dcm`. Nothing is unpacked to disk."""

import re
import zipfile
from collections import defaultdict
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO

from ...errors import InputError
from .file_kinds import DICOM, PAIR_VOXELS, VOLUMES, split_name

ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".tar.zst", ".7z", ".rar", ".iso")
MAX_FILES, MAX_DEPTH, MAX_BYTES, MAX_FILE_BYTES = 100_000, 32, 8 << 30, 1 << 30
_MAX_RATIO, _HARMLESS_BYTES = 100, 64 << 20  # Scans shrink to a half or a tenth, and zeros to a thousandth.


class _Zip:
    """An open zip whose limits have been checked, with its `files` and `folders` by their paths inside it."""

    def __init__(self, path: Path) -> None:
        try:
            self.stream = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise InputError(path, "is a damaged or truncated zip; copy it again, or unpack it") from error
        entries = [each for each in self.stream.infolist() if not each.is_dir()]
        if cause := _breach(entries, path.stat().st_size):
            self.stream.close()
            raise InputError(path, f"{cause}; if you trust it, unpack it and name the folder")
        self.files = {_inner(each): each for each in entries}
        self.folders: dict[PurePosixPath, set[PurePosixPath]] = defaultdict(set, {PurePosixPath(): set()})
        for file in self.files:
            for entry in (file, *file.parents[:-1]):
                self.folders[entry.parent].add(entry)


def _inner(entry: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(entry.filename.replace("\\", "/"))


def _breach(entries: list[zipfile.ZipInfo], packed: int) -> str:
    """Which limit the zip breaks. zipfile never unpacks more of a file than its stated size."""
    if len(entries) > MAX_FILES:
        return f"holds over {MAX_FILES:,} files"
    total = sum(each.file_size for each in entries)
    if total > min(MAX_BYTES, max(_MAX_RATIO * packed, _HARMLESS_BYTES)):
        limits = f"{MAX_BYTES >> 30} GiB, and {_MAX_RATIO} times its own size"
        return f"is too large: it unpacks to {total >> 20:,} MiB, and the limits are {limits}"
    for each in entries:
        if each.file_size > min(MAX_FILE_BYTES, max(_MAX_RATIO * each.compress_size, _HARMLESS_BYTES)):
            return f"is too large: a file in it unpacks to {each.file_size >> 20:,} MiB"
        if re.search(r"^([/\\]|\w:)|(^|[/\\])\.\.([/\\]|$)", each.filename):
            return "has a path that leaves its folder"
        if len(_inner(each).parts) > MAX_DEPTH:
            return f"has folders nested more than {MAX_DEPTH} deep"
        if each.flag_bits & 1 or each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return "is encrypted, or packed by another method than deflate"
    return "has several files of one name" if len({*map(_inner, entries)}) < len(entries) else ""


@lru_cache(1)
def _opened(path: Path, version: tuple[int, ...]) -> _Zip:
    return _Zip(path)


def zip_of(path: Path) -> Path | None:
    """The zip that `path` is, or lies in."""
    if ".zip" not in str(path).lower():
        return None
    return next((each for each in (path, *path.parents) if each.suffix.lower() == ".zip" and each.is_file()), None)


def _locate(path: Path) -> tuple[_Zip, PurePosixPath] | None:
    if (archive := zip_of(path)) is None:
        return None
    found = archive.stat()
    version = found.st_ino, found.st_size, found.st_mtime_ns
    return _opened(archive.absolute(), version), PurePosixPath(path.relative_to(archive).as_posix())


def is_folder(path: Path) -> bool:
    """Whether this is a folder, a zip or a folder in one."""
    return place[1] in place[0].folders if (place := _locate(path)) else path.is_dir()


def list_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files and the folders in `folder`, sorted and without hidden ones. A zip on the disk is among the files."""
    if place := _locate(folder):
        inside = {folder / each.name: each in place[0].folders for each in place[0].folders.get(place[1], ())}
    else:
        inside = {each: each.is_dir() for each in folder.iterdir() if not each.name.startswith(".")}
    visible = sorted(each for each in inside if not each.name.startswith((".", "__MACOSX")))
    return [each for each in visible if not inside[each]], [each for each in visible if inside[each]]


def open_file(path: Path) -> IO[bytes]:
    """A file on the disk or in a zip, for reading."""
    if (place := _locate(path)) is None:
        return path.open("rb")
    if place[1] not in place[0].files:
        raise InputError(path, "no such file or folder in the zip; check the path")
    return place[0].stream.open(place[0].files[place[1]])


def is_dicom(path: Path) -> bool:
    """Whether this is a DICOM file, whatever its name. The index of a CD (DICOMDIR) does not count."""
    extension, is_zipped = split_name(path)[1], zip_of(path) not in (None, path)
    if extension in VOLUMES or path.name.upper() == "DICOMDIR" or not (is_zipped or path.is_file()):
        return False
    try:
        if is_folder(path) or extension in DICOM:
            return not is_folder(path)
        with open_file(path) as file:
            start = file.read(132)
    except Exception:  # zipfile and zlib have many kinds
        return is_zipped  # so that a damaged zip fails in plain sight
    # Old archives leave the preamble out, and start with one of the first elements of group 2 or 8.
    bare = re.match(rb"[\x02\x08]\x00[\x00\x01\x05\x08\x16]\x00([A-Z]{2}|.\x00\x00\x00)", start, re.DOTALL)
    return start[128:] == b"DICM" or (bare is not None and not path.name.lower().endswith((".raw", *PAIR_VOXELS)))
