"""Turn what a user names (files, folders, lists, BIDS datasets) into scans, each with its own place for results."""

import hashlib
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from os import PathLike
from pathlib import Path

from ..errors import UsageError
from .dicom_headers import peek
from .names import header_file, is_dicom, scan_stem, split_name
from .scan_list import LIST_EXTENSIONS, read_scan_list
from .search import Accept, is_bids, search_folder
from .stored import MIN_SLICES

__all__ = ["ScanInput", "find_scans", "is_bids", "scan_stem"]


@dataclass(frozen=True)
class ScanInput:
    """The results of the scan at `path` are named after `stem`, and lie in `folder` below the output folder."""

    path: Path
    stem: str
    folder: Path


def find_scans(
    inputs: str | PathLike[str] | Sequence[str | PathLike[str]],
    participant_label: Sequence[str] = (),
    exclude: Path | None = None,
    accept: Accept | None = None,
) -> list[ScanInput]:
    """Each scan once, in the order given. No two share `folder` and `stem`, even where letter case is ignored.

    A missing file, or a folder without scans, is returned too: it fails when it is read, and the others run.
    `exclude` is a folder that searches do not enter, such as the output folder. For `accept` see `search_folder`.
    """
    named = [inputs] if isinstance(inputs, str | PathLike) else list(inputs or ())
    if not named or "" in named:
        raise UsageError("no input was given; name a scan, a folder or a list of scans")
    unique: dict[object, ScanInput] = {}
    for path in _with_lists_read(map(Path, named)):
        for scan in _scans_at(path, exclude, accept):
            unique.setdefault(_identity(scan.path), scan)
    scans = _select(list(unique.values()), participant_label)
    for move in (_to_own_folders, _to_folder_by_name, _to_folder_by_checksum):
        scans = _separate(scans, move)
    return scans


def _with_lists_read(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        is_list = path.suffix.lower() in LIST_EXTENSIONS and path.is_file()
        yield from read_scan_list(path) if is_list else [path]


def _scans_at(path: Path, exclude: Path | None, accept: Accept | None) -> Iterator[ScanInput]:
    try:
        is_folder, path = path.is_dir(), header_file(path)
    except OSError:  # Reading it will say why.
        is_folder = False
    for scan in (is_folder and search_folder(path, exclude, accept)) or [path]:
        yield ScanInput(scan, scan_stem(scan), scan.relative_to(path).parent)


def _place(path: Path) -> Path:
    """The absolute path. A link keeps its own name: two links to one file, as DataLad makes them, are two scans."""
    return Path(os.path.realpath(path)) if path.name in ("", "..") else Path(os.path.realpath(path.parent), path.name)


def _identity(path: Path) -> object:
    """Equal for the same scan: the slices that a shell's `*.dcm` names are one series."""
    slices = peek(path) if os.access(path, os.R_OK) and is_dicom(path) else []
    return (_place(path).parent, slices[0].series) if 0 < len(slices) < MIN_SLICES else _place(path)


def _select(scans: list[ScanInput], participant_label: Sequence[str]) -> list[ScanInput]:
    given = [participant_label] if isinstance(participant_label, str | int) else participant_label
    wanted = {label.removeprefix("sub-") for text in given for label in re.findall(r"[^\s,]+", str(text))}
    if not wanted:
        return scans
    subjects = [_subject(scan.path) for scan in scans]
    if unknown := sorted(wanted - {*subjects}):
        known = sorted(filter(None, {*subjects}))
        choice = f"choose from {', '.join(known[:10])}{', ...' * (len(known) > 10)}" if known else "none is named sub-*"
        raise UsageError(f"no scan was found for participant {', '.join(unknown)}; {choice}")
    return [scan for scan, subject in zip(scans, subjects, strict=True) if subject in wanted]


def _subject(path: Path) -> str:
    matches = (re.match(r"sub-([^_.]+)", part) for part in reversed(_place(path).parts))
    return next((match[1] for match in matches if match), "")


def _separate(scans: list[ScanInput], move: Callable[[list[ScanInput]], list[Path]]) -> list[ScanInput]:
    """Give the scans whose results would overwrite each other, on any file system, the folders that `move` picks."""
    rivals = defaultdict(list)
    for scan in scans:
        rivals[unicodedata.normalize("NFC", str(scan.folder / f"{scan.stem}_")).casefold()].append(scan)
    moved: dict[ScanInput, Path] = {}
    for group in rivals.values():
        if len(group) > 1:
            moved.update(zip(group, move(group), strict=True))
    return [replace(scan, folder=moved.get(scan, scan.folder)) for scan in scans]


def _to_own_folders(group: list[ScanInput]) -> list[Path]:
    """Mirror the inputs' folders, from where their paths part."""
    roots = [scan.path.absolute().parents[len(scan.folder.parts)].resolve().parts for scan in group]
    shared = _shared_depth(roots)
    return [Path(*root[max(shared, 1) :], scan.folder) for root, scan in zip(roots, group, strict=True)]


def _to_folder_by_name(group: list[ScanInput]) -> list[Path]:
    """For a.nii beside a.mgz. The dots go, or a folder in the input's own folder would have the name of the file."""
    files = [_place(scan.path) for scan in group]
    names = [file.name.replace(".", "_") + ("" if split_name(file)[1] else "_results") for file in files]
    return [scan.folder / name for scan, name in zip(group, names, strict=True)]


def _to_folder_by_checksum(group: list[ScanInput]) -> list[Path]:
    """For paths that differ in letter case only. Unlike a count, a checksum does not depend on the inputs' order."""
    paths = [_place(scan.path).parts for scan in group]
    shared = _shared_depth(paths)
    sums = [hashlib.sha256(os.fsencode("/".join(parts[shared:]))).hexdigest()[:8] for parts in paths]
    return [Path(f"{scan.folder}-{checksum}") for scan, checksum in zip(group, sums, strict=True)]


def _shared_depth(paths: list[tuple[str, ...]]) -> int:
    """How many leading parts the paths have in common."""
    return len([*takewhile(lambda parts: len({*parts}) == 1, zip(*paths, strict=False))])
