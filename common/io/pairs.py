"""Find scans that have label maps."""

from os import PathLike
from pathlib import Path


def find_labelled_scans(folder: str | PathLike[str]) -> list[tuple[Path, Path]]:
    pairs = [
        (scan, scan.with_name(scan.name.replace("_T1w", "_dseg"))) for scan in sorted(Path(folder).rglob("*_T1w.*"))
    ]
    return [(scan, labels) for scan, labels in pairs if labels.exists()]
