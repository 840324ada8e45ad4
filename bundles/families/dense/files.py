"""Which files are DENSE series, and which belong together."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path

from brainbundles.errors import InputError
from brainbundles.io.checksums import file_checksum
from brainbundles.io.formats.file_kinds import MATLAB, NIFTI, VOLUMES, companion, scan_stem, split_name
from brainbundles.io.formats.nifti import open_nifti
from brainbundles.io.search.folders import is_label_map, survey
from brainbundles.training.pairs import name_unpaired

_MAGNITUDE = re.compile(r"(?<![a-z])mag(nitude)?(?![a-z])", re.IGNORECASE)
_PHASE = re.compile(r"(?<![a-z])ph(ase)?(?![a-z])", re.IGNORECASE)
_PART = re.compile(r"[_.-](part-)?mag(nitude)?(?![a-z])", re.IGNORECASE)


def magnitude_and_phase(path: Path) -> tuple[Path, Path] | None:
    """The two files of which `path` is one. Their names differ in `mag` and `phase`, or by dcm2niix's `_ph`."""
    stem, extension = split_name(path)
    if extension not in NIFTI or not path.is_file():
        return None

    def beside(names: list[str]) -> Path | None:
        found = (companion(path.with_name(name + extension), NIFTI) for name in names if name and name != stem)
        return next(filter(None, found), None)

    if magnitude := beside([*_renamed(stem, _PHASE, ("mag", "magnitude")), stem.removesuffix("_ph")]):
        return magnitude, path
    phase = beside([*_renamed(stem, _MAGNITUDE, ("phase", "ph")), f"{stem}_ph"])
    return (path, phase) if phase else None


def _renamed(stem: str, part: re.Pattern[str], words: tuple[str, ...]) -> list[str]:
    spellings = [spelling for word in words for spelling in (word, word.title(), word.upper())]
    return [stem[: found.start()] + word + stem[found.end() :] for found in part.finditer(stem) for word in spellings]


def is_series(path: Path) -> bool:
    """Whether a search should take this file. One that is damaged or lacks its partner is taken, to fail in sight."""
    stem, extension = split_name(path)
    if extension not in (*NIFTI, *MATLAB) or is_label_map(path):
        return False
    if extension in MATLAB:
        return companion(path, VOLUMES) is None  # SPM keeps an image's orientation in such a file
    pair = magnitude_and_phase(path)
    with suppress(Exception):
        image = open_nifti(path)
        if 1 not in image.shape[:3] and len(image.shape) > 2:
            return False
        if image.dtype.kind == "c":
            return True
        return pair[0] == path if pair else bool(_MAGNITUDE.search(stem) or _PHASE.search(stem))
    return True


def label_stems(series: Path) -> list[str]:
    """What the labels of a series may be named after: its stem, also without `_part-mag`, and without `_dense`."""
    stem = scan_stem(series)
    whole = _PART.sub("", stem)
    return [stem, whole, re.sub(r"_dense$", "", whole, flags=re.IGNORECASE)]


def find_labelled_series(folder: Path, skip_unlabelled: bool = True) -> list[tuple[Path, Path]]:
    """Sorted (series, labels) pairs: `X_dseg` beside `X`, or the same name in `images/` and `labels/`."""
    if not folder.is_dir():
        raise InputError(folder, "no such folder; name the folder of labelled series")
    pairs, alone = [], []
    for series in (match.path for match in survey(folder, accept=is_series)[0]):
        stems, parts = label_stems(series), series.relative_to(folder).parent.parts
        places = [series.with_name(f"{stem}{desc}_dseg.nii") for desc in ("", "_desc-manual") for stem in stems]
        if "images" in parts:
            other = folder.joinpath(*("labels" if part == "images" else part for part in parts))
            places += [other / f"{stem}{ending}.nii" for stem in stems for ending in ("", "_dseg")]
        if labels := next(filter(None, (companion(place, VOLUMES) for place in places)), None):
            pairs.append((series, labels))
        else:
            alone.append(series)
    if not pairs:
        layouts = "put X_dseg.nii.gz beside each series X.nii.gz, or files of the same names in images/ and labels/"
        raise InputError(folder, f"holds no labelled DENSE series; {layouts}")
    name_unpaired(folder, alone, skip_unlabelled)
    return pairs


def series_checksum(path: Path) -> str:
    """SHA-256 of the file, or for magnitude and phase that of their sorted checksums, a line each."""
    try:
        checksums = sorted(map(file_checksum, magnitude_and_phase(path) or [path]))
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}; check the path") from error
    return checksums[0] if len(checksums) == 1 else hashlib.sha256("\n".join(checksums).encode()).hexdigest()
