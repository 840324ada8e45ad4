"""The index page of a cohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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
    template: str | Path = "index.html",
    warnings: Sequence[str] = (),
    **more: object,
) -> str:
    """One HTML page: failed and missing scans, then doubtful ones, then the rest, each in the order given.

    `warnings` complete the sentence "The table of this cohort ...".
    """
    sections: dict[str, list[IndexEntry]] = {status: [] for status in _WORST_FIRST}
    for entry in entries:
        sections[entry.status].append(entry)
    if not sections["missing"]:
        del sections["missing"]
    return render(template, bundle=bundle, sections=sections, count=len(entries), warnings=warnings, **more)
