"""A T1 scan and the T2 beside it, as one input."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from brainbundles.errors import InputError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.formats.file_kinds import VOLUMES, companion, split_name
from brainbundles.io.inputs import ScanInput, find_scans
from brainbundles.io.results import Search
from brainbundles.io.search.folders import is_label_map

_T1 = re.compile(r"(.*(?:^|[_.-])t)1(w?(?:[_.-].*)?)", re.IGNORECASE)


def t2_of(t1: Path) -> Path:
    """The image beside `t1` that has T2 or T2w where its name has T1 or T1w."""
    found = _T1.fullmatch(split_name(t1)[0])
    if found and (t2 := companion(t1.with_name(f"{found[1]}2{found[2]}.nii"), VOLUMES)):
        return t2
    raise InputError(t1, "has no T2 scan beside it; name the two alike, such as X_T1w.nii.gz and X_T2w.nii.gz")


def input_checksum(t1: Path, with_t2: bool) -> str:
    own = scan_checksum(t1)
    return hashlib.sha256(f"{own}\n{scan_checksum(t2_of(t1))}".encode()).hexdigest() if with_t2 else own


def _is_t1(file: Path) -> bool:
    stem, extension = split_name(file)
    return extension in VOLUMES and bool(_T1.fullmatch(stem)) and not is_label_map(file)


class PairSearch(Search):
    """With `with_t2`, a folder's inputs are its T1 scans alone, and a result depends on the T2 as well."""

    def __init__(self, with_t2: bool) -> None:
        self.with_t2 = with_t2

    def find(self, inputs: Sequence[str], participant_label: Sequence[str], output_dir: Path) -> list[ScanInput]:
        return find_scans(inputs, participant_label, output_dir, _is_t1 if self.with_t2 else None)

    def checksum(self, scan: ScanInput) -> str:
        return input_checksum(scan.path, self.with_t2)
