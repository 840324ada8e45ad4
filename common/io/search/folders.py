"""Search a folder for scans."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path

from ...errors import InputError
from ..formats import file_kinds
from ..formats.archive import ARCHIVES, is_dicom, list_folder, zip_of
from .contrasts import T1, lacking, split_loosely, split_suffix
from .dicom_studies import Match, choose_folders

_NOT_A_SCAN = re.compile(
    r"(^|[_.+ -])(dseg|probseg|mask|seg|segmentation|labels?|labelmap|aseg|wmparc|xfm)$"
    r"|_desc-(gabdenoise(_T1w)?|[^_]+_thickness)$",
    re.I,
)
_RESULT = re.compile(r"(_label-[^_]+)?(_desc-[^_]+_)(?!.*_desc-).*")
_LABEL_FOLDERS = {"labels": "images", "labelsTr": "imagesTr", "labelsTs": "imagesTs"}
_OTHER_FORMATS = (".par", ".head", ".mif", ".mif.gz", ".vmr", ".gipl", ".gipl.gz", *file_kinds.PAIR_VOXELS)
Accept = Callable[[Path], bool]


def is_bids(path: str | os.PathLike[str]) -> bool:
    """Whether this is the root of a BIDS dataset: it has a dataset_description.json and a subject's folder."""
    return os.path.isfile(Path(path, "dataset_description.json")) and any(  # noqa: PTH113 (Path raises if denied)
        subject.is_dir() for subject in Path(path).glob("sub-*")
    )


def is_label_map(file: Path) -> bool:
    """Whether the name is that of labels, a mask or another result."""
    return bool(_NOT_A_SCAN.search(file_kinds.split_name(file)[0]))


def survey(
    root: Path, exclude: Path | None = None, accept: Accept | None = None, contrasts: Sequence[str] | None = None
) -> tuple[list[Match], dict[Path, str]]:
    """The scans below a folder or in a zip, in sorted order; and what is passed over, with the reason.

    A link to nothing and a folder that cannot be opened are returned too, so that they fail in plain sight.
    `accept` picks the files of a bundle that takes something else than 3D scans.
    Without `contrasts`, every image of a plain folder is a scan, and BIDS datasets and DICOM studies give their T1.
    """
    real = root.resolve()
    in_bids = any(part.name.startswith("sub-") and is_bids(part.parent) for part in (real, *real.parents[:2]))
    matches: list[Match] = []
    passed: dict[Path, str] = {}
    dicom: dict[Path, list[Path]] = {}
    unread: dict[Path, str] = {}
    below: dict[Path, list[Path]] = defaultdict(list)
    for folder, files, is_in_bids in _walk(root, in_bids, frozenset([exclude.resolve()] if exclude else [])):
        for parent in (folder, *folder.parents):
            if parent.name.startswith(("sub-", "ses-")) and parent.is_relative_to(root):
                below[parent] += files or []
        if files is None:
            matches.append(Match(folder, folder))
        elif accept:
            matches += [Match(file, file) for file in files if accept(file)]
        else:
            matches += [] if zip_of(folder) else _images(files, is_in_bids, contrasts, passed)
            if not is_in_bids and (slices := _dicom_files(files)):
                dicom[folder] = slices
        for file in (files or []) if not is_in_bids or is_bids(folder) else []:
            if file.suffix.lower() == ".zip" and file.with_suffix("").is_dir():
                passed[file] = "is taken to be unpacked in the folder of its name; name the zip itself to read it"
            elif file.suffix.lower() == ".zip" and not (accept or is_in_bids or zip_of(folder)):
                inner, skipped = survey(file, exclude, accept, contrasts)
                matches += inner
                passed |= skipped if inner or skipped else {file: "is a zip without DICOM files; unpack it"}
            elif file.name.lower().endswith(ARCHIVES):
                passed[file] = "is an archive that is not opened; unpack it"
            elif file.name.lower().endswith(_OTHER_FORMATS) and file_kinds.header_file(file) == file:
                unread[file] = "is in a format that cannot be read, or lacks its header; convert it to NIfTI"
            elif zip_of(folder) and _is_image(file):
                unread[file] = "lies in a zip, of which only DICOM is read; unpack it"
    series, studies = choose_folders(dicom, contrasts)
    if zip_of(root) == root and not (series or studies):
        if passed:
            return [Match(root, root)], {}  # It holds only archives, which the reader refuses.
        unread = {}  # The zip as a whole is named.
    matches += named_after(root, series) if zip_of(root) else series
    passed |= _not_converted({file: why for file, why in unread.items() if file.parent not in dicom}, matches) | studies
    passed |= _without_scans(below, [*(match.path for match in matches), *passed], contrasts, bool(accept))
    # As in a listing: a folder's files, then its DICOM series, then its folders.
    order = {m: (m.place.parts, 1) if m.place.is_dir() else (m.place.parent.parts, 0) for m in matches}
    return sorted({(match.path, match.suffix): match for match in matches}.values(), key=order.__getitem__), passed


def _not_converted(unread: dict[Path, str], matches: list[Match]) -> dict[Path, str]:
    """Without those after which a scan beside them is named, as s1_T1w.nii is after s1.PAR, and s10.nii is not."""
    paths = [match.path for match in matches]
    starts = {(path.parent, path.name[: end.start()]) for path in paths for end in re.finditer(r"[\W_]", path.name)}
    stems = {file: Path(file.name.removesuffix(".gz")).stem for file in unread}
    return {file: why for file, why in unread.items() if (file.parent, stems[file]) not in starts}


def named_after(place: Path, matches: list[Match]) -> list[Match]:
    """The scans of a zip or a disc, under its own name if it has only one of each contrast."""
    are_distinct = len({match.suffix for match in matches}) == len(matches)
    return [replace(match, place=place) for match in matches] if are_distinct else matches


def _walk(folder: Path, in_bids: bool, barred: frozenset[Path]) -> Iterator[tuple[Path, list[Path] | None, bool]]:
    """Each folder, its files (None if it cannot be opened), and whether it is in BIDS. `barred` is not entered."""
    try:
        files, folders = list_folder(folder)
    except (OSError, InputError):
        yield folder, None, in_bids
        return
    if is_bids(folder):
        in_bids, folders = True, [entry for entry in folders if entry.name.startswith("sub-")]
        files = [file for file in files if file.name.startswith("sub-") and file.name.lower().endswith(ARCHIVES)]
    yield folder, _without_results(files), in_bids
    barred |= {folder.resolve()}
    for entry in folders:
        holds_labels = entry.name in _LABEL_FOLDERS and folder / _LABEL_FOLDERS[entry.name] in folders
        if not holds_labels and entry.resolve() not in barred:
            yield from _walk(entry, in_bids, barred)


def _without_results(files: list[Path]) -> list[Path]:
    """A result's record tells its other files, whatever bundle wrote them. A parcellation tells FreeSurfer's."""
    names = {file.name for file in files}
    if "aparc+aseg.mgz" in names and files[0].parent.name == "mri":
        return []
    results = {name for name in names if "_desc-" in name and _RESULT.sub(r"\2dseg.json", name) in names}
    return [file for file in files if file.name not in results and not file.name.endswith("_dseg.dcm")]


def _dicom_files(files: list[Path]) -> list[Path]:
    """From the first DICOM file to the last. What lies between them is not opened."""
    from_first = [*dropwhile(lambda file: not is_dicom(file), files)]
    return [*dropwhile(lambda file: not is_dicom(file), from_first[::-1])][::-1]


def _is_image(file: Path) -> bool:
    return file_kinds.split_name(file)[1] in file_kinds.VOLUMES and not is_label_map(file)


def _images(files: list[Path], in_bids: bool, contrasts: Sequence[str] | None, passed: dict[Path, str]) -> list[Match]:
    """The scans among the files of one folder. Those of a subject without a wanted scan are added to `passed`."""
    stems = {file: file_kinds.split_name(file)[0] for file in files if _is_image(file)}
    named = {file: split_suffix(stem) for file, stem in stems.items()}
    if in_bids:
        has_t1w = any(stem.lower().endswith("_t1w") for stem in stems.values())  # made from the UNIT1, as a rule
        unwanted = re.compile("_part-(phase|real|imag)_" + "|_UNIT1$" * has_t1w, re.IGNORECASE)
        wanted = (file for file, (_, contrast) in named.items() if contrast in (contrasts or [T1]))
        return [Match(file, file) for file in wanted if not unwanted.search(stems[file])]
    if contrasts and T1 not in contrasts:
        loose = {file: split_loosely(stem) for file, stem in stems.items()}
        served = {subject for subject, contrast in loose.values() if contrast in contrasts}
        named |= {file: each for file, each in loose.items() if each[0] in served}
    matches = []
    subjects: dict[str, set[str]] = defaultdict(set)
    for subject, contrast in named.values():
        subjects[subject] |= {contrast} - {""}
    for file, (subject, contrast) in named.items():
        others = sorted(subjects[subject] - {*(contrasts or ())})
        if not contrasts or not contrast:
            matches.append(Match(file, file))
        elif contrast in contrasts:
            note = f"beside it, {' and '.join(others)} went unused; --set contrast=all takes them" if others else ""
            matches.append(Match(file, file, note=note))
        elif len(others) == len(subjects[subject]) and T1 in contrasts:
            matches.append(Match(file, file, note=f"has no {T1} scan beside it, so this {contrast} is taken"))
        elif len(others) == len(subjects[subject]) and contrast == others[0]:
            passed[file] = lacking(contrasts, others)
    return matches


def _without_scans(
    below: dict[Path, list[Path]], found: list[Path], contrasts: Sequence[str] | None, is_special: bool
) -> dict[Path, str]:
    """The subjects that nothing `found` accounts for, and the sessions that have an anat/ without a scan."""
    covered = {parent for path in found for parent in (path, *path.parents)}
    subjects = {file_kinds.entity_of("sub", path.name) for path in covered}
    passed: dict[Path, str] = {}
    for folder, files in below.items():
        is_subject = folder.name.startswith("sub-") and file_kinds.entity_of("sub", folder.name) not in subjects
        is_session = folder.name.startswith("ses-") and any(file.parent.name == "anat" for file in files)
        if folder not in covered and (is_subject or (is_session and not is_special)) and folder.parent not in passed:
            stems = [file_kinds.split_name(file)[0] for file in files if _is_image(file)]
            present = [split_suffix(stem)[1] or stem.rpartition("_")[2] for stem in stems]
            passed[folder] = "has nothing that this bundle takes" if is_special else lacking(contrasts, present)
    return passed
