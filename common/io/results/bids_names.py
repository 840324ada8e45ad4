"""Names for results that BIDS allows, where a scan's own stem would not give one."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from ..formats.label_image import Stamp, read_stamp
from ..inputs import ScanInput
from ..search.folders import is_bids
from ..search.identifying_names import written_name
from . import ResultWriter
from .record import read_record
from .writer import LABELS, RECORD

_DESC = re.compile(r"_desc-([^_]+)")
_CONTRAST = re.compile(r"_(T2w|FLAIR|PDw|UNIT1)$", re.IGNORECASE)
_ENTITY_ORDER = ("sub", "ses", "task", "acq", "ce", "rec")


def name_results(scans: Sequence[ScanInput], writer: ResultWriter) -> list[ScanInput]:
    """`scans`, each with the stem that its result already has in the output folder, or else the best that is free."""
    records_in = cache(_records_by_stem)

    def makers(scan: ScanInput) -> set[str]:
        """The names of the inputs whose results have this stem. Another program's brain mask counts as ""."""
        folder = writer.output_dir / scan.folder
        records = filter(None, map(read_record, records_in(folder).get(scan.stem, ())))
        names = {record["input"].get("name", "") for record in records}
        return names or ({""} if read_stamp(folder / f"{scan.stem}_desc-brain_mask.nii.gz") == Stamp() else set())

    def choices(scan: ScanInput) -> list[ScanInput]:
        others = [replace(scan, stem=stem) for stem in _better_stems(scan)]
        if not others or any(writer.path(scan, suffix).exists() for suffix in (RECORD, LABELS)):
            return [scan]
        found = {other: makers(other) for other in others}
        own = [other for other in others if {scan.path.name, written_name(scan.path)} & found[other]]
        return [*(own[:1] or (other for other in others if not found[other])), scan]

    # A stem goes only to a scan that alone asks for it, so the order of the inputs does not matter.
    options = [choices(scan) for scan in scans]
    while True:
        asked = Counter(_place(each[0]) for each in options)
        if not (losers := [each for each in options if asked[_place(each[0])] > 1 and len(each) > 1]):
            return [each[0] for each in options]
        for each in losers:
            del each[0]


def _better_stems(scan: ScanInput) -> list[str]:
    """A name may have one `desc-` and one suffix, and the result brings its own."""
    stem, depth = scan.stem, len(scan.folder.parts)
    if (
        (contrast := _CONTRAST.search(stem))
        and 0 < depth < len(scan.path.parents)
        and is_bids(scan.path.parents[depth])
    ):
        stem = _with_entity(stem[: contrast.start()], "acq", contrast[1])
    if descs := _DESC.findall(stem):
        plain = _DESC.sub("", stem)
        return [plain, _with_entity(plain, "rec", "".join(descs))]
    return [stem] if stem != scan.stem else []


def _with_entity(stem: str, key: str, value: str) -> str:
    """`stem` with `key-value` in the place that BIDS gives it. A value that is there already is extended."""
    parts, before = stem.split("_"), _ENTITY_ORDER[: _ENTITY_ORDER.index(key) + 1]
    last = max((place for place, part in enumerate(parts) if part.partition("-")[0] in before), default=len(parts) - 1)
    parts[last] += value if parts[last].startswith(f"{key}-") else f"_{key}-{value}"
    return "_".join(parts)


def _records_by_stem(folder: Path) -> dict[str, list[Path]]:
    records = defaultdict(list)
    for path in folder.glob(f"*_desc-*_{RECORD}"):
        records[path.name.rpartition("_desc-")[0]].append(path)
    return records


def _place(scan: ScanInput) -> str:
    return str(scan.folder / f"{scan.stem}_").casefold()
