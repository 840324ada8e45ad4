"""What a bundle takes for its inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..checksums import scan_checksum
from ..inputs import ScanInput, find_scans


class Search:
    """Finds 3D scans, and tells them apart. A bundle with other inputs gives its writer a subclass as `search`."""

    contrasts: Sequence[str] | None = None  # the evaluator sets it

    def find(self, inputs: Sequence[str], participant_label: Sequence[str], output_dir: Path) -> list[ScanInput]:
        """What `inputs` name: one item for each result. `FoundScans.passed_over` gives the rows that are `missing`.

        An item may be of a subclass of `ScanInput`. The preprocessing gets it as "source", beside its path as "image".
        """
        return find_scans(inputs, participant_label, exclude=output_dir, contrasts=self.contrasts)

    def checksum(self, scan: ScanInput) -> str:
        """A SHA-256 of the input's content. A result with another one is another input's, and is not replaced."""
        return scan_checksum(scan.path)

    def depends_on(self, scan: ScanInput) -> dict[str, Any]:
        """Whatever else this scan's labels are made from, as entries of its record. A change makes them anew."""
        return {}
