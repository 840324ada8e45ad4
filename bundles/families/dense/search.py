"""Find DENSE series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brainbundles.errors import UsageError
from brainbundles.io.inputs import ScanInput, find_scans
from brainbundles.io.results import Search

from .combination import OtherLabels
from .files import is_series, magnitude_and_phase, series_checksum


class SeriesSearch(Search):
    """A magnitude and its phase are one input. A result is made anew when its `other` labels change."""

    def __init__(self, other: OtherLabels) -> None:
        self.other = other

    def find(self, inputs: Sequence[str], participant_label: Sequence[str], output_dir: Path) -> list[ScanInput]:
        scans = find_scans(inputs, participant_label, output_dir, is_series)
        named = {scan.path for scan in scans}
        pairs = filter(None, map(magnitude_and_phase, named))
        phases = {phase for magnitude, phase in pairs if magnitude in named}  # as a shell's * names them
        scans[:] = [scan for scan in scans if scan.path not in phases]
        if len(scans) > 1 and self.other.path and not self.other.path.is_dir():
            raise UsageError(f"other_labels is one file, but there are {len(scans)} series; name a folder of labels")
        return scans

    def checksum(self, scan: ScanInput) -> str:
        return series_checksum(scan.path)

    def depends_on(self, scan: ScanInput) -> dict[str, Any]:
        return {"other_labels": self.other(scan.path)}
