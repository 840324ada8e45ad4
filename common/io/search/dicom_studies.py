"""Choose among folders of DICOM files. Scanners export a study as one folder, or as a folder for each series."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..formats.dicom_headers import peek, read_slices
from ..formats.dicom_series import Candidate, candidates_of, preferred
from ..formats.lazy_image import MIN_SLICES
from .contrasts import T1, lacking


@dataclass(frozen=True)
class Match:
    """A scan to read at `path`. Its results are named after `place` and `suffix`. `note` is for the terminal."""

    path: Path
    place: Path
    suffix: str = ""
    note: str = ""


def choose_folders(
    folders: Mapping[Path, Sequence[Path]], contrasts: Sequence[str] | None
) -> tuple[list[Match], dict[Path, str]]:
    """The scans among `folders`, which come with their DICOM files; and, by its first folder, each study without."""
    studies = _studies(folders, thorough=bool({*(contrasts or ())} - {T1}))
    seen = {each.file.parent for study in studies for each in study}
    beside = {folder.parent for folder in seen}
    # A folder without an image fails in plain sight, unless it holds the reports of a study.
    matches = [
        Match(folder, folder)
        for folder, files in folders.items()
        if folder not in seen and not (beside & {*folder.parents[:2]} and _are_documents(files))
    ]
    passed = {}
    for study in studies:
        found = [match for contrast in contrasts or [T1] for match in _of_contrast(study, contrast)]
        present = {each.series.contrast for each in study} - {""}
        if not found and T1 in (contrasts or [T1]):
            note = "its study has no series that is named as a T1" if contrasts and present else ""
            found = [Match(folder, folder, note=note) for folder in _without_t1(study, bool(contrasts))]
        if not found:
            passed[study[0].file.parent] = lacking(contrasts, present)
        matches += found
    return matches, passed


def _studies(folders: Mapping[Path, Sequence[Path]], thorough: bool) -> list[list[Candidate]]:
    """The series of each study. Anonymisers may give everyone one identity, so the folders have a say too."""
    studies: dict[object, list[Candidate]] = defaultdict(list)
    for folder, files in folders.items():
        found = _look_into(files, thorough)
        is_whole = len({each.series.number for each in found}) > 1 and any(each.series.is_t1 for each in found)
        subject = [part for part in folder.parts if part.startswith("sub-")][-1:]
        for each in found:
            place = folder if is_whole or not each.series.study else None
            studies[each.series.patient, each.series.study, place, *subject].append(each)
    parts: dict[object, list[Candidate]] = defaultdict(list)
    for key, study in studies.items():
        # A series number that comes again under another parent folder is another person's.
        parents = {(each.series.number, each.file.parent.parent) for each in study}
        is_several = len({number for number, _ in parents}) < len(parents)
        for each in study:
            parts[key, is_several and each.file.parent.parent].append(each)
    return list(parts.values())


def _look_into(files: Sequence[Path], thorough: bool) -> list[Candidate]:
    """The first and the last file stand for a folder where they can: every header of a cohort would take hours."""
    seen = [] if thorough else [peek(file) for file in sorted({files[0], files[-1]})]
    if not all(seen):  # A report at one end does not tell whether one series lies before it, or a whole study.
        seen = [peek(file) for file in files[:: max(1, len(files) // 16)]]
    if not (ends := [one for slices in seen for one in slices]):
        return candidates_of([one for file in files for one in peek(file)])
    if max(map(len, seen)) >= MIN_SLICES:
        return candidates_of(ends)
    return list({one.series: replace(Candidate.of([one]), count=len(files)) for one in ends}.values())


def _are_documents(files: Sequence[Path]) -> bool:
    try:
        return not any(map(read_slices, files))
    except Exception:  # damaged
        return False


def _of_contrast(study: list[Candidate], contrast: str) -> list[Match]:
    """The reader finds a folder's T1 by itself. Any other series among several is named by one of its files."""
    matches = []
    for each in _best_of_each_person([each for each in study if each.series.contrast == contrast]):
        folder = each.file.parent
        is_alone = sum(other.file.parent == folder for other in study) == 1
        is_told = len(study) == 1 or (contrast == T1 and not is_alone)
        note = "" if is_told else f"of {len(study)} DICOM series, {each} was read"
        path = folder if is_alone or contrast == T1 else each.file
        matches.append(Match(path, folder, "" if contrast == T1 else f"_{contrast}", note))
    return matches


def _best_of_each_person(candidates: list[Candidate]) -> list[Candidate]:
    """Another series with the number of a chosen one, in another folder, is someone else's."""
    best = preferred(candidates)
    folders, numbers = {each.file.parent for each in best}, {each.series.number for each in best} - {""}
    names = {(each.series.uid, each.series.description) for each in best}
    others = [each for each in candidates if each.series.number in numbers and each.file.parent not in folders]
    return best + [each for each in others if (each.series.uid, each.series.description) not in names]


def _without_t1(study: list[Candidate], by_name: bool) -> list[Path]:
    """The folders of a study that names no T1: all; or `by_name`, if there are several, those that may yet hold one."""
    folders = [each.file.parent for each in study]
    if by_name and len({*folders}) > 1:
        unnamed = [each for each in study if each.series.is_anatomical and not each.series.contrast]
        mixed = [folder for folder in folders if folders.count(folder) > 1]
        folders = [each.file.parent for each in unnamed if each.count >= MIN_SLICES] + mixed
    return sorted({*folders})
