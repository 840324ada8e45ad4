"""Sort the DICOM files of a folder into series, and choose the one to read."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from .dicom_headers import Series, Slice, read_slices
from .names import is_dicom
from .stored import MIN_SLICES


def choose_series(path: Path) -> tuple[list[Slice], tuple[str, ...]]:
    """The slices, in no order, of a folder's only volume or its T1, or of the series that a file belongs to."""
    if path.is_dir():
        files = _dicom_files(path, "*") or _dicom_files(path, "**/*")
        if not files:
            raise InputError(path, "holds no DICOM files and no other scan; name a scan, or a folder that has some")
    else:
        own = read_slices(path)
        if not own:
            raise InputError(path, "is a DICOM file without an image; name a file of the T1 series, or its folder")
        if len(own) >= MIN_SLICES:
            return _choose(path, _group(own))
        files = sorted({path, *_dicom_files(path.parent, "*")}, key=lambda file: (file != path, file))

    slices, damaged = [], []
    for file in files:
        try:
            slices += read_slices(file)
        except Exception:  # If it was needed, it leaves a gap, for which the series is refused.
            damaged.append(file.name)
    if not slices:
        cause = "only damaged DICOM files; copy them again" if damaged else "no DICOM image; name the T1's folder"
        raise InputError(path, f"holds {cause}")
    groups = _group(slices)
    if not path.is_dir():
        groups = [group for group in groups if any(one.file == path for one in group)]
    chosen, notes = _choose(path, groups)
    if damaged:
        notes += (f"DICOM files that could not be read were left out ({len(damaged)}, such as {damaged[0]})",)
    return chosen, notes


def _dicom_files(folder: Path, pattern: str) -> list[Path]:
    visible = (file for file in folder.glob(pattern) if not any(p[0] == "." for p in file.relative_to(folder).parts))
    return sorted(filter(is_dicom, visible))


def _group(slices: list[Slice]) -> list[list[Slice]]:
    """One list for each series and plane, without second copies of a slice."""
    # Some anonymisers give each slice a series UID of its own; the series' number and name then have to do.
    scattered = len({one.series.uid for one in slices}) == len(slices)
    planes: dict[Series, list[list[Slice]]] = defaultdict(list)
    seen = set()
    for one in slices:
        identity = (one.series, one.instance or one.file, one.frame, None if one.position is None else (*one.position,))
        if identity in seen:
            continue
        seen.add(identity)
        groups = planes[replace(one.series, uid="") if scattered else one.series]
        group = next((group for group in groups if _parallel(group[0], one)), None)
        if group is None:
            groups.append([one])
        else:
            group.append(one)
    return [group for groups in planes.values() for group in groups]


def _parallel(first: Slice, second: Slice) -> bool:
    if first.axes is None or second.axes is None:
        return first.axes is second.axes
    return bool(np.abs(first.axes - second.axes).max() < 2e-3)


def _choose(path: Path, groups: list[list[Slice]]) -> tuple[list[Slice], tuple[str, ...]]:
    if len(groups) == 1:
        return groups[0], ()
    volumes = [g for g in groups if len(g) >= MIN_SLICES and g[0].axes is not None and not g[0].series.is_colour]
    if len({group[0].series.patient for group in volumes}) > 1:
        raise InputError(path, f"holds the DICOM series of several patients: {_listed(volumes)}")
    candidates = volumes or [max(groups, key=len)]
    if len(candidates) > 1:
        candidates = [group for group in candidates if group[0].series.is_t1]
        candidates = [group for group in candidates if not group[0].series.is_derived] or candidates
        candidates = [group for group in candidates if not group[0].series.has_contrast_agent] or candidates
    if not candidates:
        raise InputError(path, f"holds several DICOM series, and none is named as a T1: {_listed(volumes)}")
    if len(candidates) > 1:
        raise InputError(path, f"holds several T1 series: {_listed(candidates)}")
    return candidates[0], (f"of {len(groups)} DICOM series, {_named(candidates[0])} was read",)


def _named(group: list[Slice]) -> str:
    series = group[0].series
    return f'series {series.number or "?"} "{series.description}"'


def _listed(groups: list[list[Slice]]) -> str:
    entries = [f"{_named(group)} ({len(group)} slices, file {group[0].file.name})" for group in groups[:12]]
    more = f" and {len(groups) - len(entries)} more" if len(groups) > len(entries) else ""
    return f"{', '.join(entries)}{more}; name one file of the series that you want"
