"""Choose among folders of DICOM files. Scanners export a study as one folder, or as a folder for each series."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from ..formats.archive import is_dicom
from ..formats.dicom_headers import read_slices, sampled
from ..formats.dicom_series import Candidate, preferred, series_among
from ..formats.file_kinds import entity_of
from ..formats.lazy_image import MIN_SLICES
from .contrasts import T1, lacking

_CONTAINER = re.compile(r"(.*\.)?dicoms?|dcm|files|resources|data|images|raw", re.IGNORECASE)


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
    wanted = contrasts or [T1]
    held = {folder: _look_into(files, thorough=bool({*wanted} - {T1})) for folder, files in folders.items()}
    seen = Counter(each.series for found in held.values() for each in found)
    held |= {x: _read(folders[x]) for x, found in held.items() if any(seen[each.series] > 1 for each in found)}
    beside = {folder.parent for folder, found in held.items() if found}
    # A folder without an image fails in plain sight, unless it holds the reports of a study.
    matches = [
        Match(folder, folder)
        for folder, found in held.items()
        if not found and not (beside & {*folder.parents[:2]} and _are_documents(folders[folder]))
    ]
    passed, studies = {}, _studies(held)
    times = Counter(study[0].study for study in studies)
    for study in studies:
        chosen = [(each, contrast) for contrast in wanted for each in _best_of_each_person(study, contrast)]
        present = {each.series.contrast for each in study} - {""}
        note = f"of {len(study)} DICOM series, {{}} was read" if len(study) > 1 else ""
        if not chosen:
            is_alone = times[study[0].study] == 1 and not _session(study[0], held)
            chosen = [(each, wanted[0]) for each in _in_want_of_a_name(study, contrasts, is_alone)]
            note = "its study has no series that is named as a T1" if contrasts and present else ""
        if not chosen:
            passed[study[0].file.parent] = lacking(contrasts, present)
        matches += [_match(each, contrast, note.format(each), held) for each, contrast in chosen]
    return matches, passed


def _match(chosen: Candidate, contrast: str, note: str, held: Mapping[Path, list[Candidate]]) -> Match:
    """The reader finds a folder's T1 by itself, and says so. Any other series among several is named by a file."""
    folder, suffix = chosen.file.parent, _session(chosen, held) + ("" if contrast == T1 else f"_{contrast}")
    if len(held[folder]) == 1:
        return Match(folder, folder, suffix, note)
    return Match(chosen.file, folder, suffix, note) if suffix else Match(folder, folder)


def _in_want_of_a_name(study: list[Candidate], contrasts: Sequence[str] | None, is_alone: bool) -> list[Candidate]:
    """What is taken of a study that names no wanted series. It `is_alone` if no other has its identity or folder."""
    unnamed = [x for x in study if x.series.is_anatomical and not x.series.contrast and x.count >= MIN_SLICES]
    if contrasts and T1 not in contrasts:
        return unnamed if len(unnamed) == 1 and not any(each.series.contrast for each in study) else []
    return study if is_alone and (not contrasts or len({each.file.parent for each in study}) == 1) else unnamed


def _look_into(files: Sequence[Path], thorough: bool) -> list[Candidate]:
    """A few files stand for a folder with one series, and some more for one with a visit's T1 among others."""
    seen = sampled(files, 8)
    is_mixed = len({one.series for one in seen}) != 1
    if any(one.frame for one in seen):
        return _read(files if is_mixed else [seen[0].file])
    if thorough or is_mixed or seen[0].series.is_t1:
        seen = sampled(files, 64)
    found = list({one.series: replace(Candidate.of([one]), count=len(files)) for one in seen}.values())
    is_clear = len({each.study for each in found}) == 1 and any(each.series.is_t1 for each in found) and not thorough
    return found if len(found) == 1 or is_clear else _read(files)


def _read(files: Sequence[Path]) -> list[Candidate]:
    """The volumes, or failing those all series."""
    found = [Candidate.of(group) for group in series_among([*filter(is_dicom, files)])[0]]
    return [each for each in found if each.count >= MIN_SLICES] or found


def _session(candidate: Candidate, held: Mapping[Path, list[Candidate]]) -> str:
    """`_ses-1`, `_ses-2` and so on by date, where a folder holds several visits of one patient."""
    beside = sorted(held[candidate.file.parent], key=lambda each: each.visit.date or datetime.min)
    visits = [*dict.fromkeys(each.study for each in beside)]
    is_one_person = len({each.series.patient for each in beside}) == 1
    return f"_ses-{visits.index(candidate.study) + 1}" if len(visits) > 1 and is_one_person else ""


def _studies(held: Mapping[Path, list[Candidate]]) -> list[list[Candidate]]:
    """The series of each study. Anonymisers may give everyone one identity, so the folders have a say too."""
    studies: dict[object, dict[object, Candidate]] = defaultdict(dict)
    for folder, found in held.items():
        is_whole = len({each.series.number for each in found}) > 1 and any(each.series.is_t1 for each in found)
        joined = {part for each in found for part in each.folders}
        for each in found:
            home = folder if is_whole or not each.series.study else _study_folder(each)
            home = min(joined).parent if len(joined) > 1 else home
            study = studies[each.study, home, entity_of("sub", folder), entity_of("ses", folder)]
            study.setdefault((each.series, each.folders), each)  # A split series comes from each of its folders.
    parts: dict[object, list[Candidate]] = defaultdict(list)
    for identity, study in studies.items():
        # A series number that comes again under another parent folder is another person's.
        parents = {(each.series.number, each.file.parent.parent) for each in study.values()}
        is_several = len({number for number, _ in parents}) < len(parents)
        for each in study.values():
            parts[identity, is_several and each.file.parent.parent].append(each)
    return list(parts.values())


def _study_folder(candidate: Candidate) -> Path:
    """The parent of the series' folder, which is the one named after it, or the last that is not named like `DICOM`."""
    folder = candidate.file.parent
    steps = [folder, *folder.parents][:4]
    name = re.sub(r"[\W_]", "", candidate.series.description.lower())
    named = [step for step in steps if len(name) > 3 and name in re.sub(r"[\W_]", "", step.name.lower())]
    return next((step for step in named + steps if not _CONTAINER.fullmatch(step.name)), folder).parent


def _are_documents(files: Sequence[Path]) -> bool:
    try:
        return not any(map(read_slices, files))
    except Exception:  # damaged
        return False


def _best_of_each_person(study: list[Candidate], contrast: str) -> list[Candidate]:
    """Another series with the number of a chosen one, in another folder, is someone else's."""
    candidates = [each for each in study if each.series.contrast == contrast]
    best = preferred(candidates)
    folders, numbers = {each.file.parent for each in best}, {each.series.number for each in best} - {""}
    names = {(each.series.uid, each.series.description) for each in best}
    others = [each for each in candidates if each.series.number in numbers and each.file.parent not in folders]
    return best + [each for each in others if (each.series.uid, each.series.description) not in names]
