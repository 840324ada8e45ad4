"""Find the scans that a user names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path


@dataclass(frozen=True)
class ScanInput:
    path: Path
    stem: str
    folder: Path


def scan_stem(path: str | PathLike[str]) -> str:
    return re.sub(r"(_T1w)?(\.nii\.gz|\.nii|\.mgz)?$", "", Path(path).name, count=1, flags=re.IGNORECASE)


def is_bids(path: str | PathLike[str]) -> bool:
    return (Path(path) / "dataset_description.json").is_file()


def find_scans(
    inputs: str | PathLike[str] | Sequence[str | PathLike[str]],
    participant_label: Sequence[str] = (),
    exclude: Path | None = None,
) -> list[ScanInput]:
    found = []
    for path in map(Path, [inputs] if isinstance(inputs, str | PathLike) else inputs):
        if path.is_dir():
            files = [file for file in sorted(path.rglob("*.nii*")) if not re.search("_(dseg|mask|probseg)", file.name)]
            found += [ScanInput(file, scan_stem(file), file.parent.relative_to(path)) for file in files]
        else:
            found.append(ScanInput(path, scan_stem(path), Path()))
    return found
