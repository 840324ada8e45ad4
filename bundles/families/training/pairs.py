"""Find the scans of a folder that have a label map, for training and evaluation."""

import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from brainbundles.errors import InputError
from brainbundles.io.formats.file_kinds import VOLUMES, split_name
from brainbundles.io.search.folders import is_label_map

_LABEL_FOLDERS = {"images": "labels", "imagestr": "labelstr", "imagests": "labelsts"}
_LABEL_ENDING = re.compile(r"(_(desc|space|seg|atlas)-[^_]+)*[_.-](dseg|seg|segmentation|labels?|labelmap)$")
_OTHER_CONTRAST = re.compile(r"[_.-](t2w?|t2starw?|flair|pdw?|dwi|bold|swi|000[1-9])$")


def find_labelled_scans(
    folder: str | PathLike[str], skip_unlabelled: bool = True, contrast: str = "T1w"
) -> list[tuple[Path, Path]]:
    """Sorted (scan, labels) pairs: X_T1w and X_dseg, or images/X and labels/X, at any depth and in any format.

    Labels may also end in `_desc-manual_dseg`, `_seg` or `_labels`, and lie in BIDS's derivatives/. A scan or label map
    without a partner is refused, or with `skip_unlabelled` only named. With another `contrast`, X_FLAIR say, that takes
    the place of X_T1w, and its labels may be X_label-NAME_mask.
    """
    pairs, alone = _paired(_images_by_key(Path(folder), contrast.lower()))
    if not pairs:
        layouts = (
            f"put X_dseg.nii.gz beside each X_{contrast}.nii.gz, or files of the same names in images/ and labels/"
        )
        raise InputError(folder, f"holds no labelled scans; {layouts}")
    name_unpaired(Path(folder), list(alone.values()), skip_unlabelled)
    return pairs


def name_unpaired(folder: Path, files: Sequence[Path], skip_unlabelled: bool) -> None:
    names = ", ".join(file.relative_to(folder).as_posix() for file in files)
    if files and not skip_unlabelled:
        advice = "call the labels X_dseg, or set skip_unlabelled=True to train without these"
        raise InputError(folder, f"these are in no pair of a scan and its labels: {names}; {advice}")
    if files:
        print(f"note: {folder}: these are in no pair of a scan and its labels: {names}", file=sys.stderr)


def find_unlabelled_scans(folder: str | PathLike[str]) -> list[Path]:
    """Each X_T1w, and each file in images/, that has no labels."""
    _, alone = _paired(_images_by_key(Path(folder)))
    return [file for key, file in alone.items() if _label_keys(key) and not _is_labels(key)]


def _paired(images: dict[Path, list[Path]]) -> tuple[list[tuple[Path, Path]], dict[Path, Path]]:
    """The pairs, and by their keys the scans and label maps that are in none."""
    found = {key: name for key in images if (name := next(filter(images.__contains__, _label_keys(key)), None))}
    left = [key for key in sorted(images.keys() - {*found, *found.values()}) if not _is_result(images[key][0])]
    maps = {key: _subject(key) for key in left if _is_labels(key)}
    scans = [key for key in left if not (key in maps or is_label_map(images[key][0]) or "derivatives" in key.parts)]
    scans = [key for key in scans if not _OTHER_CONTRAST.search(key.name)]
    for scan, subject in zip(scans, map(_subject, scans), strict=True):
        own = [key for key in maps if maps[key] == subject]
        if len(own := [key for key in own if "_desc-manual" in key.name] or own) > 1:
            raise InputError(images[scan][0], f"has several label maps, such as {images[own[0]][0].name}; keep one")
        if own and own[0] not in found.values():
            found[scan] = own[0]
    for files in (images[key] for pair in found.items() for key in pair):
        if len(files) > 1:
            raise InputError(files[0], f"has the same name as {files[1].name}, so the pair is unclear; remove one")
    known = {_subject(key) for pair in found.items() for key in pair}
    alone = [key for key in scans if key not in found] + [key for key in maps if maps[key] not in known]
    return sorted((images[a][0], images[b][0]) for a, b in found.items()), {key: images[key][0] for key in alone}


def _is_labels(key: Path) -> bool:
    return bool(_LABEL_ENDING.search(key.name) or set(_LABEL_FOLDERS.values()) & set(key.parts[:-1]))


def _is_result(file: Path) -> bool:
    """A bundle's own labels are no reference, unless a user has renamed them."""
    record = file.with_name(f"{split_name(file)[0]}.json")
    return record.is_file() and b'"brainbundles"' in record.read_bytes()


def _subject(key: Path) -> str:
    """What the keys of a scan and of its labels share."""
    return re.sub(r"derivatives/[^/]+/|[_.-]t1w?$", "", _LABEL_ENDING.sub("", key.as_posix()))


def _images_by_key(folder: Path, contrast: str = "t1w") -> dict[Path, list[Path]]:
    if not folder.is_dir():
        raise InputError(folder, "no such folder; name the folder of labelled scans")
    images: dict[Path, list[Path]] = defaultdict(list)
    for file in sorted(_images(folder, frozenset())):
        key = _key(file.relative_to(folder))
        if contrast != "t1w":  # the keys are those of a T1 study, in which a true T1 is the other contrast
            name = re.sub(
                r"(^|[_.-])t1w?$", r"\1t2w", re.sub(r"_label-[^_]+(_desc-[^_]+)?_mask$", r"\1_dseg", key.name)
            )
            key = key.with_name(re.sub(rf"(^|[_.-]){contrast}(?=$|_)", r"\1t1w", name))
        images[key].append(file)
    return images


def _images(folder: Path, above: frozenset[Path]) -> list[Path]:
    """Follows links to folders, which `rglob` does not."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    found = [entry for entry in entries if split_name(entry)[1] in VOLUMES and not entry.is_dir()]
    above |= {folder.resolve()}
    for entry in entries:
        if entry.is_dir() and entry.resolve() not in above:
            found += _images(entry, above)
    return found


def _key(file: Path) -> Path:
    return Path(str(file.parent / split_name(file)[0]).lower())


def _label_keys(scan: Path) -> list[Path]:
    """Where the scan's labels may be. nnU-Net ends a scan's name, and not its labels', with the channel `_0000`."""
    as_dseg = re.sub(r"(^|_)t1w$", r"\1dseg", scan.name)
    keys = [scan.with_name(as_dseg)] if as_dseg != scan.name else []
    if scan.name.endswith("-t1"):  # iSeg-2017
        keys.append(scan.with_name(scan.name.removesuffix("t1") + "label"))
    for depth, part in enumerate(scan.parts[:-1]):
        if part in _LABEL_FOLDERS:
            beside = Path(*scan.parts[:depth], _LABEL_FOLDERS[part], *scan.parts[depth + 1 : -1])
            keys += [beside / name for name in (scan.name, as_dseg, scan.name.removesuffix("_0000"))]
    return keys
