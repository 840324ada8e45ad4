"""Find the scans of a cohort that comes with another tool's maps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brainbundles.io.inputs import ScanInput
from brainbundles.io.results import Search

from .maps import ReadMapsd


class MapsSearch(Search):
    """A scan's `maps` are not taken for scans, and its result is out of date when one of them changes."""

    def __init__(self, maps: ReadMapsd) -> None:
        self.maps = maps

    def find(self, inputs: Sequence[str], participant_label: Sequence[str], output_dir: Path) -> list[ScanInput]:
        scans = super().find(inputs, participant_label, output_dir)
        maps = {path.absolute() for scan in scans for path in self.maps.paths(scan.path)}
        scans[:] = [scan for scan in scans if scan.path.absolute() not in maps] or scans
        return scans

    def depends_on(self, scan: ScanInput) -> dict[str, Any]:
        return {"maps": self.maps.notes(scan.path)}
