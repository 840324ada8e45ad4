"""Sort the DICOM files of a folder into series, and choose the one to read."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.findings import Finding
from ...core.scan import Visit
from ...errors import InputError
from .archive import ARCHIVES, is_dicom, is_folder, list_folder, zip_of
from .dicom_headers import Series, Slice, peek, read_slices, sampled
from .lazy_image import MIN_SLICES

_REFORMAT = "(?<!t1.)mpr|reformat|reformatted|mip"  # Siemens calls an MPRAGE t1_mpr.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series with one of its files, its `folders`, and its `count` of slices, `spacing` mm apart (0 if unknown)."""

    series: Series
    visit: Visit
    file: Path
    folders: frozenset[Path]
    count: int
    spacing: float

    @classmethod
    def of(cls, group: list[Slice]) -> "Candidate":
        first = group[0]
        count, spacing = len(group), first.stated_spacing or first.thickness
        if first.axes is not None:
            normal = np.cross(*first.axes)
            heights = np.array([one.position for one in group]) @ normal / (np.linalg.norm(normal) or 1)
            count = len(np.unique(heights.round(2)))
            spacing = float(np.ptp(heights)) / (count - 1) if count > 1 else spacing
        return cls(first.series, first.visit, first.file, frozenset(one.file.parent for one in group), count, spacing)

    @property
    def study(self) -> tuple[object, ...]:
        """Equal for the series of one visit. Anonymisers may give all studies one UID, and keep the sex or the day."""
        return self.series.patient, self.series.study, self.visit.sex, self.visit.date and self.visit.date.date()

    def __str__(self) -> str:
        return f'series {self.series.number or "?"} "{self.series.description}"'

    def says(self, words: str) -> bool:
        """Whether the description has one of the `words`, which | separates."""
        return bool(re.search(f"(?<![a-z])({words})(?![a-z])", self.series.description.lower()))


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
        lambda each: not each.says("[ctl]?spine|neck|orbits?|iac|sella|pituitary"),
        is_thin,
        lambda each: each.series.part == "M",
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
        files = list(filter(is_dicom, list_folder(folder)[0])) or list(filter(is_dicom, files_below(folder)))
        if not files and any(file.name.lower().endswith(ARCHIVES) for file in files_below(folder)):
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
            return _choose(path, _group(own), [path])
        files = sorted({path, *filter(is_dicom, list_folder(path.parent)[0])}, key=lambda file: (file != path, file))

    groups, damaged = series_among(files)
    if not groups:
        cause = "only damaged DICOM files; copy them again" if damaged else "no DICOM image; name the T1's folder"
        raise InputError(path, f"holds {cause}")
    chosen, notes = _choose(path, [group for group in groups if folder or any(x.file == path for x in group)], files)
    if folder and chosen[0].series.is_map:
        raise InputError(path, f"holds a map, not an anatomical scan: {_listed([chosen], files)}")
    if damaged:
        notes += (Finding("left_out", f"DICOM files that could not be read were left out ({damaged})"),)
    if (parts := len({one.file.parent for one in chosen})) > 1:
        notes += (Finding("series", f"the slices of {parts} folders were read as one series"),)
    return chosen, notes


def files_below(folder: Path) -> Iterator[Path]:
    files, folders = list_folder(folder)
    yield from files
    yield from (file for each in folders if not each.is_symlink() for file in files_below(each))


def series_among(files: Sequence[Path]) -> tuple[list[list[Slice]], int]:
    """The slices of each series that has some in `files`, and the number of damaged files."""
    slices, damaged = [], 0
    for file in files:
        try:
            slices += read_slices(file)
        except Exception:  # If it was needed, it leaves a gap, for which the series is refused.
            damaged += 1
    own = {one.series for one in slices if one.series.uid} - {one.series for one in slices if one.frame}
    for neighbours in _neighbours(files[0].parent) if own else ():
        with suppress(OSError):
            for others in (list_folder(folder)[0] for folder in neighbours):
                if not any(one.series in own for one in sampled(others, 16)):
                    break
                more = [one for file in filter(is_dicom, others) for one in peek(file) if one.series in own]
                # A copy of the series, or another person's with the same UIDs, repeats its numbers.
                if {(one.series, one.number) for one in more} & {(one.series, one.number) for one in slices}:
                    break
                slices += more
    return _group(slices), damaged


def _neighbours(folder: Path) -> Iterator[list[Path]]:
    """Where a series may go on, nearest first. Exports start a new folder after so many files, below or beside."""

    def rank(each: Path) -> tuple[int, str]:
        return len(each.name), each.name

    with suppress(OSError):
        yield sorted(list_folder(folder)[1], key=rank)
        if zip_of(folder) != folder:
            beside = sorted(list_folder(folder.parent)[1], key=rank)
            yield [each for each in beside if rank(each) > rank(folder)]
            yield [*(each for each in beside[::-1] if rank(each) < rank(folder)), folder.parent]


def _group(slices: list[Slice]) -> list[list[Slice]]:
    """One list for each series and plane, without second copies of a file."""
    unique: dict[object, Slice] = {}
    for one in slices:
        unique.setdefault((one.series, one.instance or one.file, one.frame, str(one.position)), one)
    # An anonymiser that runs file by file gives each slice ids of its own. The series' number and name then have to do.
    counts = {key: Counter(getattr(one.series, key) for one in unique.values()) for key in ("patient", "study", "uid")}
    planes: dict[Series, list[list[Slice]]] = defaultdict(list)
    for one in unique.values():
        blanks: dict[str, Any] = {key: "" for key, count in counts.items() if count[getattr(one.series, key)] == 1}
        groups = planes[series := replace(one.series, **blanks)]
        if not (group := next((group for group in groups if _parallel(group[0], one)), [])):
            groups.append(group)
        group.append(replace(one, series=series))
    return [group for groups in planes.values() for group in groups]


def _parallel(first: Slice, second: Slice) -> bool:
    if first.axes is None or second.axes is None:
        return first.axes is second.axes
    return bool(np.abs(first.axes - second.axes).max() < 2e-3)


def _choose(path: Path, groups: list[list[Slice]], files: list[Path]) -> tuple[list[Slice], tuple[Finding, ...]]:
    if len(groups) == 1:
        return groups[0], ()
    volumes = [g for g in groups if len(g) >= MIN_SLICES and g[0].axes is not None and not g[0].series.is_colour]
    if len({group[0].series.patient for group in volumes}) > 1:
        raise InputError(path, f"holds the DICOM series of several patients: {_listed(volumes, files)}")
    found = {Candidate.of(group): group for group in volumes or [max(groups, key=len)]}
    best = [each for each in found if not each.series.is_map] or [*found]
    if len(best) > 1:
        best = [each for each in best if each.series.is_t1]
    if len({each.study for each in best}) > 1:
        raise InputError(path, f"holds the T1 series of several visits: {_listed([found[x] for x in best], files)}")
    if not (best := preferred(best)):
        cause = f"holds several DICOM series, and none is named as a T1: {_listed(volumes, files)}"
        others = ",".join(sorted({each.series.contrast for each in found} - {""}))
        raise InputError(path, cause + f", or give a bundle that takes them --set contrast={others}" * bool(others))
    if len(best) > 1:
        raise InputError(path, f"holds several T1 series: {_listed([found[each] for each in best], files)}")
    return found[best[0]], (Finding("series", f"of {len(groups)} DICOM series, {best[0]} was read"),)


def _listed(groups: list[list[Slice]], files: list[Path]) -> str:
    """A file goes by its place among `files`: errors reach the cohort's table, and its name may be a person's."""
    places = {file: place for place, file in enumerate(files, 1)}
    entries = [f"{x} ({x.count} slices, file {places.get(x.file, '?')})" for x in map(Candidate.of, groups[:12])]
    more = f" and {len(groups) - len(entries)} more" if len(groups) > len(entries) else ""
    return f"{', '.join(entries)}{more}; name one file of the series that you want (they are counted in sorted order)"
