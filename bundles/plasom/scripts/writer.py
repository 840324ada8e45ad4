"""The results of a cohort that comes with another tool's maps."""

from collections.abc import Mapping, Sequence
from typing import Any

from brainbundles.io.inputs import ScanInput
from brainbundles.io.results import ResultWriter

from .maps import ReadMapsd


class MapsWriter(ResultWriter):
    """With `maps`, a scan's maps are not taken for scans, and its result is out of date when one of them changes."""

    def __init__(self, maps: ReadMapsd | None = None, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.maps = maps

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        scans = super().find(inputs, participant_label)
        if not self.maps:
            return scans
        maps = {path.absolute() for scan in scans for path in self.maps.paths(scan.path)}
        scans[:] = [scan for scan in scans if scan.path.absolute() not in maps] or scans
        return scans

    def is_current(self, scan: ScanInput, record: Mapping[str, Any]) -> bool:
        notes = self.maps.notes(scan.path) if self.maps else []
        return super().is_current(scan, record) and {*notes} <= {*record["qc"]["notes"]}
