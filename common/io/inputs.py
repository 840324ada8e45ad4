"""Turn what a user names (files, folders, lists, BIDS datasets) into scans, each with its own place for results."""

import hashlib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import takewhile
from os import PathLike
from pathlib import Path

from ..errors import UsageError
from .formats.archive import ARCHIVES, is_dicom, list_folder, zip_of
from .formats.dicom_headers import peek
from .formats.dicom_series import series_among
from .formats.file_kinds import entity_of, header_file, scan_stem, split_name
from .formats.lazy_image import MIN_SLICES
from .search.dicom_studies import Match
from .search.folders import Accept, named_after, survey
from .search.identifying_names import without_identity, written_name
from .search.scan_list import LIST_EXTENSIONS, read_scan_list


@dataclass(frozen=True)
class ScanInput:
    """The results of the scan at `path` are named after `stem`, and lie in `folder` below the output folder.

    `root` is the input that it was found in: a folder, a dataset or itself. A run fills in its `output_dir`.
    """

    path: Path
    stem: str
    folder: Path
    note: str = field(default="", compare=False)
    root: Path | None = field(default=None, compare=False, kw_only=True)
    output_dir: Path | None = field(default=None, compare=False, kw_only=True)


@dataclass(frozen=True)
class PassedOver:
    """A subject, study or archive that gives no scan. `name` is its row in the table of the cohort.

    It `is_failure` if the input that it belongs to gives no scan at all.
    """

    path: Path
    name: str
    reason: str
    is_failure: bool = False


class FoundScans(list[ScanInput]):
    """Scans, and what the search for them has `passed_over`."""

    passed_over: Sequence[PassedOver] = ()


def find_scans(
    inputs: str | PathLike[str] | Sequence[str | PathLike[str]],
    participant_label: Sequence[str] = (),
    exclude: Path | None = None,
    accept: Accept | None = None,
    contrasts: Sequence[str] | None = None,
) -> FoundScans:
    """Each scan once, in the order given. No two share `folder` and `stem`, even where letter case is ignored.

    A missing file, or a folder without scans, is returned too: it fails when it is read, and the others run.
    `exclude` is a folder that searches do not enter, such as the output folder. For the others see `survey`.
    """
    named = [inputs] if isinstance(inputs, str | PathLike) else list(inputs or ())
    if not named or "" in named:
        raise UsageError("no input was given; name a scan, a folder or a list of scans")
    given = {path: _scans_at(path, exclude, accept, contrasts) for path in _with_lists_read(map(Path, named))}
    unique: dict[Path, ScanInput] = {}
    first_slices = cache(_first_slices)
    for scan in (scan for scans, _ in given.values() for scan in scans):
        place = _place(scan.path)
        is_slice = os.access(place, os.R_OK) and is_dicom(place)
        unique.setdefault(first_slices(place.parent).get(place, place) if is_slice else place, scan)
    taken = {_place(scan.path) for scan in unique.values()}
    passed = {place: each for _, more in given.values() for each in more if (place := _place(each.path)) not in taken}
    paths = {path: [each.path for part in found for each in part] for path, found in given.items()}
    wanted = _participants(paths, participant_label)
    scans = [scan for scan in unique.values() if not wanted or _subject(scan.path) in wanted]
    for move in (_to_own_folders, _to_folder_by_name, _to_folder_by_checksum):
        scans = _separate(scans, move)
    found = FoundScans(scans)
    found.passed_over = _with_own_rows(
        [each for each in passed.values() if not wanted or _subject(each.path) in wanted], scans
    )
    return found


def _with_lists_read(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        is_list = path.suffix.lower() in LIST_EXTENSIONS and path.is_file()
        yield from read_scan_list(path) if is_list else [path]


def _scans_at(
    path: Path, exclude: Path | None, accept: Accept | None, contrasts: Sequence[str] | None
) -> tuple[list[ScanInput], list[PassedOver]]:
    matches: list[Match] = []
    passed: dict[Path, str] = {}
    root, is_searched = path, True
    with suppress(OSError):  # Reading it will say why.
        if path.name.upper() == "DICOMDIR" and path.is_file():
            root = path.parent
            matches, passed = survey(root, exclude, accept, contrasts)
            matches = named_after(root, matches)
        elif path.is_dir() or (zip_of(path) == path and not accept):
            matches, passed = survey(root, exclude, accept, contrasts)
        else:
            root = path = header_file(path)
            is_searched = False
    if not matches and not (contrasts and passed):
        matches = [Match(path, root)]

    def place_of(entry: Path, scan: Path) -> Path:
        """An export may have chosen any name, the input's too, as when a shell's `export/*` names its folders."""
        is_file = entry == root and not is_searched
        stem = _without_extension(scan_stem(written_name(entry, is_input=True) if is_file else entry))
        place = Path(*map(_without_extension, entry.relative_to(root).parent.parts), stem)
        return Path(without_identity(place.as_posix(), scan))

    places = {match: place_of(match.place, match.path) for match in matches}
    scans = []
    for match, place in places.items():
        renamed = f"its results start with {place}{match.suffix}" if "anon-" in str(place) else ""
        note = "; ".join(filter(None, [match.note, renamed]))
        scans.append(ScanInput(match.path, place.name + match.suffix, place.parent, note, root=root))
    return scans, [PassedOver(x, place_of(x, x).as_posix(), reason, not scans) for x, reason in passed.items()]


def _without_extension(name: str) -> str:
    """An archive's name as that of the folder that it unpacks to."""
    endings = [len(ending) for ending in ARCHIVES if name.lower().endswith(ending)]
    return (name[: -max(endings)] if endings else name).rstrip(".") or name


def _with_own_rows(passed: list[PassedOver], scans: list[ScanInput]) -> list[PassedOver]:
    """Those whose name is taken go by their whole path."""
    names = Counter([*((scan.folder / scan.stem).as_posix() for scan in scans), *(each.name for each in passed)])
    return [x if names[x.name] == 1 else replace(x, name=without_identity(x.path.as_posix(), x.path)) for x in passed]


def _place(path: Path) -> Path:
    """The absolute path. A link keeps its own name: two links to one file, as DataLad makes them, are two scans."""
    return Path(os.path.realpath(path)) if path.name in ("", "..") else Path(os.path.realpath(path.parent), path.name)


def _first_slices(folder: Path) -> dict[Path, Path]:
    """For each DICOM file with a few slices, the first of its series: what a shell's `*.dcm` names is one scan."""
    with suppress(OSError):
        files = [file for file in list_folder(folder)[0] if is_dicom(file) and len(peek(file)) < MIN_SLICES]
        return {one.file: group[0].file for group in series_among(files)[0] for one in group}
    return {}


def _participants(inputs: dict[Path, list[Path]], participant_label: Sequence[str]) -> set[str]:
    """The labels asked for, once they fit `inputs`, which come with the paths that were found in each."""
    given = [participant_label] if isinstance(participant_label, str | int) else participant_label
    wanted = {label.removeprefix("sub-") for text in given for label in re.findall(r"[^\s,]+", str(text))}
    if not wanted:
        return wanted
    subjects = {path: {*map(_subject, found)} - {""} for path, found in inputs.items()}
    times = Counter(subject for each in subjects.values() for subject in each)
    if unknown := sorted(wanted - {*times}):
        known = sorted(times)
        choice = f"choose from {', '.join(known[:10])}{', ...' * (len(known) > 10)}" if known else "none is named sub-*"
        raise UsageError(f"no scan was found for participant {', '.join(unknown)}; {choice}")
    for path, own in subjects.items():
        # After `--participant-label 01 02` or `sub-01 sub-02`, the second label has become an input.
        is_label = entity_of("sub", path) == str(path) and (not path.exists() or times[path.name[4:]] > 1)
        if not own & wanted and (not own or is_label):
            advice = f"if it is a label, write --participant-label {','.join(sorted(wanted))},{path.name}"
            raise UsageError(f"the input {path} has none of the participants and would be dropped; {advice}")
    return wanted


def _subject(path: Path) -> str:
    return entity_of("sub", _place(path)).removeprefix("sub-")


def _separate(scans: list[ScanInput], move: Callable[[list[ScanInput]], list[Path]]) -> list[ScanInput]:
    """Give the scans whose results would overwrite each other, on any file system, the folders that `move` picks."""
    rivals = defaultdict(list)
    for scan in scans:
        rivals[unicodedata.normalize("NFC", str(scan.folder / f"{scan.stem}_")).casefold()].append(scan)
    moved: dict[ScanInput, Path] = {}
    for group in rivals.values():
        if len(group) > 1:
            for scan, folder in zip(group, move(group), strict=True):
                moved[scan] = Path(without_identity(folder.as_posix(), scan.path))
    return [replace(scan, folder=moved.get(scan, scan.folder)) for scan in scans]


def _to_own_folders(group: list[ScanInput]) -> list[Path]:
    """Mirror the inputs' folders, from where their paths part."""
    roots = [scan.path.absolute().parents[len(scan.folder.parts)].resolve().parts for scan in group]
    shared = _shared_depth(roots)
    return [Path(*root[max(shared, 1) :], scan.folder) for root, scan in zip(roots, group, strict=True)]


def _to_folder_by_name(group: list[ScanInput]) -> list[Path]:
    """For a.nii beside a.mgz. The dots go, or a folder in the input's own folder would have the name of the file."""
    files = [Path(written_name(_place(scan.path))) for scan in group]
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
