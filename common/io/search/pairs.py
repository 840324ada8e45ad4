"""Find the scans of a folder that have a label map, for training and evaluation."""

import re
from collections import defaultdict
from os import PathLike
from pathlib import Path

from ...errors import InputError
from ..formats.file_kinds import VOLUMES, split_name

_LABEL_FOLDERS = {"images": "labels", "imagestr": "labelstr", "imagests": "labelsts"}
_NOT_A_SCAN = re.compile(r"(^|_)(dseg|probseg|mask)$")


def find_labelled_scans(folder: str | PathLike[str]) -> list[tuple[Path, Path]]:
    """Sorted (scan, labels) pairs: X_T1w beside X_dseg, or images/X and labels/X, at any depth and in any format.

    Scans without labels are left out.
    """
    images, pairs = _images_by_key(Path(folder)), []
    for key, scans in images.items():
        labels = next((images[name] for name in _label_keys(key) if name in images), None)
        if labels is None:
            continue
        for files in (scans, labels):
            if len(files) > 1:
                raise InputError(files[0], f"has the same name as {files[1].name}, so the pair is unclear; remove one")
        pairs.append((scans[0], labels[0]))
    if not pairs:
        layouts = "put X_dseg.nii.gz beside each X_T1w.nii.gz, or files of the same names in images/ and labels/"
        raise InputError(folder, f"holds no labelled scans; {layouts}")
    return pairs


def find_unlabelled_scans(folder: str | PathLike[str]) -> list[Path]:
    """The scans that `find_labelled_scans` leaves out: each X_T1w, and each file in images/, that has no labels."""
    images = _images_by_key(Path(folder))
    label_folders = set(_LABEL_FOLDERS.values())
    return [
        scan
        for key, scans in images.items()
        if (wanted := _label_keys(key)) and not any(name in images for name in wanted)
        if not label_folders & set(key.parts[:-1]) and not _NOT_A_SCAN.search(key.name)
        for scan in scans
    ]


def _images_by_key(folder: Path) -> dict[Path, list[Path]]:
    if not folder.is_dir():
        raise InputError(folder, "no such folder; name the folder of labelled scans")
    images: dict[Path, list[Path]] = defaultdict(list)
    for file in sorted(_images(folder, frozenset())):
        images[_key(file.relative_to(folder))].append(file)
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
