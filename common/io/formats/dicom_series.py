"""Sort the DICOM files of a folder into series, and choose the one to read."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.findings import Finding
from ...core.scan import Visit
from ...errors import InputError
from .archive import ARCHIVES, is_dicom, is_folder, list_folder
from .dicom_headers import Series, Slice, read_slices
from .lazy_image import MIN_SLICES

_REFORMAT = "(?<!t1.)mpr|reformat|reformatted|mip"  # Siemens calls an MPRAGE t1_mpr.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series with one of its files, and its `count` of slices, which lie `spacing` mm apart (0 if unknown)."""

    series: Series
    visit: Visit
    file: Path
    count: int
    spacing: float

    @classmethod
    def of(cls, group: list[Slice]) -> "Candidate":
        first = group[0]
        spacing = first.stated_spacing or first.thickness
        if len(group) > 1 and first.axes is not None:
            normal = np.cross(*first.axes)
            heights = np.array([one.position for one in group]) @ normal / (np.linalg.norm(normal) or 1)
            spacing = float(np.ptp(heights)) / (len(group) - 1)
        return cls(first.series, first.visit, first.file, len(group), spacing)

    def __str__(self) -> str:
        return f'series {self.series.number or "?"} "{self.series.description}"'

    def says(self, words: str) -> bool:
        """Whether the description has one of the `words`, which | separates."""
        return bool(re.search(f"(?<![a-z])({words})(?![a-z])", self.series.description.lower()))


def candidates_of(slices: list[Slice]) -> list[Candidate]:
    return [Candidate.of(group) for group in _group(slices)]


def preferred(candidates: list[Candidate]) -> list[Candidate]:
    """The best of one contrast's series, as a person would choose. Several are left if they are as good."""

    def is_thin(each: Candidate) -> bool:
        return each.spacing <= max(2, 1.3 * min(other.spacing for other in candidates))

    def has_more_than_its_copies(kinds: set[str]) -> Callable[[Candidate], bool]:
        """Siemens keeps an image from before a correction under the same name, and only its type tells."""
        return lambda each: (
            bool(kinds & each.series.image_type)
            or not any(
                kinds & other.series.image_type and other.series.description == each.series.description
                for other in candidates
            )
        )

    rules: list[Callable[[Candidate], bool]] = [
        lambda each: each.count >= MIN_SLICES,
        lambda each: not 0 < each.count * each.spacing < 90,  # a slab
        is_thin,
        lambda each: not each.visit.has_contrast_agent,
        lambda each: not each.series.states_agent,
        lambda each: not each.says(_REFORMAT) and not each.series.image_type & {"MPR", "MIP"},
        lambda each: each.says("rms|combined") or "MEAN" in each.series.image_type,
        lambda each: not each.says("nd"),
        has_more_than_its_copies({"DIS2D", "DIS3D"}),
        has_more_than_its_copies({"NORM"}),
        lambda each: not each.series.is_derived,
        lambda each: each.says("den|uniden|denoised"),
    ]
    for rule in rules:
        candidates = list(filter(rule, candidates)) or candidates
    return candidates


def choose_series(path: Path) -> tuple[list[Slice], tuple[Finding, ...]]:
    """The slices, in no order, of the series that a file belongs to, or of a folder's only volume or its T1.

    A zip counts as a folder, and a DICOMDIR as the folder that it lies in.
    """
    folder = path.parent if path.name.upper() == "DICOMDIR" else path if is_folder(path) else None
    if folder:
        files = list(filter(is_dicom, list_folder(folder)[0])) or list(filter(is_dicom, _files_below(folder)))
        if not files and any(file.name.lower().endswith(ARCHIVES) for file in _files_below(folder)):
            raise InputError(path, "holds no DICOM files but an archive, which is not opened; unpack it")
        if not files and path.suffix.lower() == ".zip":
            raise InputError(path, "is a zip without DICOM files; unpack it and name the folder")
        if not files:
            raise InputError(path, "holds no DICOM files and no other scan; name a scan, or a folder that has some")
    else:
        own = read_slices(path)
        if not own:
            raise InputError(path, "is a DICOM file without an image; name a file of the T1 series, or its folder")
        if len(own) >= MIN_SLICES:
            return _choose(path, _group(own))
        files = sorted({path, *filter(is_dicom, list_folder(path.parent)[0])}, key=lambda file: (file != path, file))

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
    if not folder:
        groups = [group for group in groups if any(one.file == path for one in group)]
    chosen, notes = _choose(path, groups)
    if folder and chosen[0].series.is_map:
        raise InputError(path, f"holds a map, not an anatomical scan: {_listed(path, [chosen])}")
    if damaged:
        notes += (Finding("left_out", f"DICOM files that could not be read were left out ({len(damaged)})"),)
    return chosen, notes


def _files_below(folder: Path) -> list[Path]:
    files, folders = list_folder(folder)
    return files + [file for each in folders if not each.is_symlink() for file in _files_below(each)]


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


def _choose(path: Path, groups: list[list[Slice]]) -> tuple[list[Slice], tuple[Finding, ...]]:
    if len(groups) == 1:
        return groups[0], ()
    volumes = [g for g in groups if len(g) >= MIN_SLICES and g[0].axes is not None and not g[0].series.is_colour]
    if len({group[0].series.patient for group in volumes}) > 1:
        raise InputError(path, f"holds the DICOM series of several patients: {_listed(path, volumes)}")
    found = {Candidate.of(group): group for group in volumes or [max(groups, key=len)]}
    best = [each for each in found if not each.series.is_map] or [*found]
    if len(best) > 1:
        best = preferred([each for each in best if each.series.is_t1])
    if not best:
        cause = f"holds several DICOM series, and none is named as a T1: {_listed(path, volumes)}"
        others = ",".join(sorted({each.series.contrast for each in found} - {""}))
        raise InputError(path, cause + f", or give a bundle that takes them --set contrast={others}" * bool(others))
    if len(best) > 1:
        raise InputError(path, f"holds several T1 series: {_listed(path, [found[each] for each in best])}")
    return found[best[0]], (Finding("series", f"of {len(groups)} DICOM series, {best[0]} was read"),)


def _listed(path: Path, groups: list[list[Slice]]) -> str:
    entries = []
    for each in map(Candidate.of, groups[:12]):
        file = each.file.relative_to(path if path in each.file.parents else path.parent)
        entries.append(f"{each} ({each.count} slices, file {file.as_posix()})")
    more = f" and {len(groups) - len(entries)} more" if len(groups) > len(entries) else ""
    return f"{', '.join(entries)}{more}; name one file of the series that you want"
