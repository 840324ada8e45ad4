"""Search a folder for scans."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from . import names
from .dicom_headers import Series, peek

_NOT_A_SCAN = re.compile(
    r"(^|[_.+ -])(dseg|probseg|mask|seg|segmentation|labels?|labelmap|aseg|wmparc|xfm)$|_desc-gabdenoise(_T1w)?$",
    re.I,
)
_LABEL_FOLDERS = {"labels": "images", "labelsTr": "imagesTr", "labelsTs": "imagesTs"}
Accept = Callable[[Path], bool]


def is_bids(path: str | os.PathLike[str]) -> bool:
    """Whether this is the root of a BIDS dataset: it has a dataset_description.json and a subject's folder."""
    return os.path.isfile(Path(path, "dataset_description.json")) and any(  # noqa: PTH113 (Path raises if denied)
        subject.is_dir() for subject in Path(path).glob("sub-*")
    )


def is_label_map(file: Path) -> bool:
    """Whether the name is that of labels, a mask or another result."""
    return bool(_NOT_A_SCAN.search(names.split_name(file)[0]))


def search_folder(folder: Path, exclude: Path | None = None, accept: Accept | None = None) -> list[Path]:
    """The scans below `folder`, in sorted order: image files, and folders that hold DICOM files.

    A link to nothing and a folder that cannot be opened are returned too, so that they fail in plain sight.
    `accept` picks the files of a bundle that takes something else than 3D scans.
    """
    real = folder.resolve()
    in_bids = any(part.name.startswith("sub-") and is_bids(part.parent) for part in (real, *real.parents[:2]))
    found = dict(_walk(folder, in_bids, frozenset([exclude.resolve()] if exclude else []), accept))
    # Scanners export a study as a folder a series. Of a study that has a T1, the other series are not wanted.
    with_t1 = {(one.patient, one.study) for seen in found.values() for one in seen if one.is_t1 and one.study}
    return [
        path
        for path, seen in found.items()
        if not seen or any(one.is_t1 or (one.patient, one.study) not in with_t1 for one in seen)
    ]


def _walk(
    folder: Path, in_bids: bool, barred: frozenset[Path], accept: Accept | None
) -> Iterator[tuple[Path, list[Series]]]:
    """Each scan with the DICOM series seen in it. `barred` has the folders above, so that links cannot loop."""
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        folders = [entry for entry in entries if entry.is_dir()]
    except OSError:
        yield folder, []
        return
    files = sorted({*entries} - {*folders})
    if is_bids(folder):
        in_bids, files, folders = True, [], [entry for entry in folders if entry.name.startswith("sub-")]
    yield from ((file, []) for file in files if (accept(file) if accept else _is_scan(file, in_bids)))
    if not accept and not in_bids and (first := next(filter(names.is_dicom, files), None)):
        last = next(filter(names.is_dicom, reversed(files)))  # Reading every header of a cohort would take hours.
        yield folder, [one.series for file in {first, last} for one in peek(file)[:1]]
    barred |= {folder.resolve()}
    for entry in folders:
        holds_labels = entry.name in _LABEL_FOLDERS and folder / _LABEL_FOLDERS[entry.name] in folders
        if not holds_labels and entry.resolve() not in barred:
            yield from _walk(entry, in_bids, barred, accept)


def _is_scan(file: Path, in_bids: bool) -> bool:
    stem, extension = names.split_name(file)
    if extension not in names.VOLUMES or is_label_map(file):
        return False
    return not in_bids or (stem.lower().endswith("_t1w") and not re.search("_part-(phase|real|imag)_", stem))
