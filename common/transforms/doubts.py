"""How a step tells what it has measured, and what it doubts."""

from collections.abc import Hashable, Iterable
from typing import Any

from ..core.findings import Finding, code_of
from ..core.scan import Scan
from .volume import Data

# The notes of the reader that are guesses, and make the result wrong if they are.
_GUESSES = {
    "identity": Finding(
        "voxel_size",
        "The file's affine is the identity, which programs write when they have lost the true one. "
        "Volumes, and left and right, may be wrong; convert the scan again.",
    ),
    "no_voxel_size": Finding(
        "voxel_size", "The file gives no voxel size. With the 1 mm assumed, volumes may be wrong."
    ),
    "scaled_forms": Finding(
        "voxel_size",
        "The header's sform and qform disagree on the voxel size. The volumes are the sform's, "
        "and may be those in a template's space; mend the header.",
    ),
    "no_orientation": Finding(
        "orientation", "The file does not say which way the head lies, so left and right may be swapped."
    ),
    "mirrored_forms": Finding(
        "orientation",
        "The header's sform and qform are mirror images, so left and right may be swapped; mend the header.",
    ),
}


def with_findings(data: Data, doubts: Iterable[str], **measures: float) -> dict[Hashable, Any]:
    """`data` with more "doubts" and "measures". The result gets only the doubts that no other explains."""
    # Three digits: more would differ from one processor to the next.
    rounded = {name: float(f"{value:.3g}") for name, value in measures.items()}
    held = tuple(dict.fromkeys([*data.get("doubts", ()), *doubts]))
    return {**data, "doubts": held, "measures": {**data.get("measures", {}), **rounded}}


def header_doubts(scan: Scan) -> list[Finding]:
    """The doubts that the reader's guesses about `scan` raise."""
    return [_GUESSES[code] for code in map(code_of, scan.notes) if code in _GUESSES]
