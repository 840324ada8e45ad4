"""The index page of a cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..core.segmentation import Section
from .html import render

_WORST_FIRST = ("failed", "missing", "doubtful", "ok")


@dataclass(frozen=True)
class IndexEntry:
    """One scan. `status` is "ok", "doubtful", "failed" or "missing", and `reasons` say why it is not ok.

    `report` is a POSIX path relative to the index, `thumbnail` a JPEG and `brain_volume` in mm³.
    A scan that failed has none of the three.
    """

    name: str
    status: str
    reasons: tuple[str, ...] = ()
    report: str | None = None
    thumbnail: bytes | None = None
    brain_volume: float | None = None
    caption: str = ""


def render_index(
    bundle: str,
    entries: Sequence[IndexEntry],
    warnings: Sequence[str] = (),
    added: Sequence[Section] = (),
    hints: Mapping[str, str] | None = None,
) -> str:
    """One HTML page: failed and missing scans, then doubtful ones, then the rest, each in the order given.

    `warnings` complete the sentence "The table of this cohort ...". `added` and `hints` come from cohort steps.
    """
    sections: dict[str, list[IndexEntry]] = {status: [] for status in _WORST_FIRST}
    for entry in entries:
        sections[entry.status].append(entry)
    if not sections["missing"]:
        del sections["missing"]
    parts = [(each.leading, render(each.template, count=len(entries), **each.values)) for each in added]
    shown = {"sections": sections, "count": len(entries), "warnings": warnings, "parts": parts, "hints": hints}
    return render("index.html", bundle=bundle, **shown)
