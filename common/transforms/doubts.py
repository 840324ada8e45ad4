"""Doubts about a result, with each cause in the place of what follows from it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..core.scan import Scan
from ..io import stored
from .volume import Data

# Each kind of doubt, earliest cause first, with the kinds that it explains.
_EXPLAINS: dict[str, tuple[str, ...]] = {
    "voxel size": ("too large", "too small"),
    "orientation": ("rotation",),
    "thick slices": ("labels",),
    "too large": ("cut", "outline", "alignment", "contrast", "rotation", "labels"),
    "cut": ("too small", "alignment", "labels"),
    "too small": ("labels",),
    "outline": ("labels",),
    "alignment": ("labels",),
    "contrast": ("labels",),
    "rotation": (),
    "labels": (),
}
# The notes of the reader that are guesses, and make the result wrong if they are.
_GUESSES = {
    stored.IDENTITY: (
        "voxel size",
        "The file's affine is the identity, which programs write when they have lost the true one. "
        "Volumes, and left and right, may be wrong; convert the scan again.",
    ),
    stored.NO_VOXEL_SIZE: ("voxel size", "The file gives no voxel size. With the 1 mm assumed, volumes may be wrong."),
    stored.SCALED_FORMS: (
        "voxel size",
        "The header's sform and qform disagree on the voxel size. The volumes are the sform's, "
        "and may be those in a template's space; mend the header.",
    ),
    stored.NO_ORIENTATION: (
        "orientation",
        "The file does not say which way the head lies, so left and right may be swapped.",
    ),
    stored.MIRRORED_FORMS: (
        "orientation",
        "The header's sform and qform are mirror images, so left and right may be swapped; mend the header.",
    ),
}


def _unexplained(causes: Mapping[str, str]) -> list[str]:
    explained = {kind for cause in causes.values() for kind in _EXPLAINS[cause]}
    return [text for kind in _EXPLAINS if kind not in explained for text in causes if causes[text] == kind]


def with_findings(data: Data, doubts: Sequence[str] | Mapping[str, str], **measures: float) -> dict[Hashable, Any]:
    """`data` with more "doubts" and "measures".

    Doubts are sentences. Those that come as a mapping to their kind, such as "contrast" or "labels", are put first,
    and are left out where another kind explains them. "causes" keeps them all, but for those that a step has since
    taken out of "doubts".
    """
    earlier, held = data.get("causes", {}), data.get("doubts", ())
    withdrawn = set(_unexplained(earlier)) - set(held) if held else set(earlier)
    causes = {text: kind for text, kind in earlier.items() if text not in withdrawn}
    causes |= doubts if isinstance(doubts, Mapping) else {}
    told = _unexplained(causes) + [text for text in (*held, *doubts) if text not in causes]
    # Three digits: more would differ from one processor to the next.
    rounded = {name: float(f"{value:.3g}") for name, value in measures.items()}
    return {**data, "doubts": tuple(told), "causes": causes, "measures": {**data.get("measures", {}), **rounded}}


def header_doubts(scan: Scan) -> dict[str, str]:
    """The doubts, for `with_findings`, that the reader's guesses about `scan` raise."""
    return {text: kind for kind, text in (_GUESSES[note] for note in scan.notes if note in _GUESSES)}
