"""FLAIR scans with lesion masks, prepared for training."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainbundles.core.label_table import LabelTable
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.formats.file_kinds import split_name
from brainbundles.io.read import read_labels
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import Subject, cached_subject, read_reference, subject_of

from .anatomy import LESION, UNKNOWN, channels_of


def load_flairs(
    data_dir: str | None,
    output_dir: str | None,
    preprocessing: Callable[[Any], Any],
    structures: LabelTable,
    settings: Any,
    anatomy_dir: str | None,
    skip_unlabelled: bool,
) -> list[Subject]:
    """Each FLAIR of `data_dir`, where all that its mask labels is lesion. See `load_subjects` for the cache.

    `anatomy_dir` holds the result of `slant` for each. Without it, nothing else is known about their voxels.
    """
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of FLAIR scans with masks, and output_dir to the folder for results")
    subjects = []
    for scan, mask in find_labelled_scans(data_dir, skip_unlabelled, "FLAIR"):
        anatomy = _anatomy_of(scan, Path(anatomy_dir)) if anatomy_dir else None
        checksum = scan_checksum(scan) + scan_checksum(mask)
        prepare = partial(_prepare, scan, mask, anatomy, preprocessing, structures)
        subject = cached_subject(output_dir, f"{settings} {checksum} {anatomy and scan_checksum(anatomy)}", prepare)
        subjects.append(replace(subject, checksum=checksum, name=scan.relative_to(data_dir).as_posix()))
    return subjects


def _anatomy_of(scan: Path, folder: Path) -> Path:
    name = f"{split_name(scan)[0]}_desc-slant_dseg.nii.gz"
    found = [
        path for path in folder.rglob("*_dseg.nii.gz") if path.name in (name, name.replace("_FLAIR_", "_acq-FLAIR_"))
    ]
    if len(found) != 1:
        raise InputError(scan, f"{folder} must hold one {name}, and holds {len(found)}; run slant on the scans first")
    return found[0]


def _prepare(
    scan: Path, mask: Path, anatomy: Path | None, preprocessing: Callable[[Any], Any], structures: LabelTable
) -> Subject:
    data = preprocessing({"image": scan})
    if data["contrast"] != "FLAIR":
        raise InputError(scan, f"its contrast looks like {data['contrast']}, not FLAIR; take it out of the data")
    channels = np.full(data["scan"].data.shape, UNKNOWN, np.int16)
    if anatomy:
        by_id = np.zeros(max(structures.channel_ids) + 1, np.int16)
        by_id[structures.channel_ids] = channels_of(structures)
        channels = by_id[read_reference(anatomy, data["scan"], structures)]
    channels[on_reference_grid(read_labels(mask), data["scan"]) > 0] = LESION
    return subject_of(data, channels)
