"""The index page of a cohort."""

from ..core.cohort import Cohort, Row
from .html import render

_WORST_FIRST = ("failed", "missing", "doubtful", "ok")
MOST_EMBEDDED = 200  # scans. A larger cohort's page links its thumbnails, which would be nearly all of its size.


def render_index(bundle: str, desc: str, cohort: Cohort) -> str:
    """One HTML page: failed and missing scans, then doubtful ones, then the rest."""

    def thumbnail(row: Row) -> str | bytes | None:
        path = cohort.output_dir / (name := f"{row.prefix}thumbnail.jpg")
        return None if not path.is_file() else name if len(cohort.rows) > MOST_EMBEDDED else path.read_bytes()

    sections = {status: [row for row in cohort.rows if row.status == status] for status in _WORST_FIRST}
    parts = [(each.leading, render(each.template, count=len(cohort.rows), **each.values)) for each in cohort.sections]
    shown = {"cohort": cohort, "sections": sections, "parts": parts, "thumbnail": thumbnail}
    return render("index.html", bundle=bundle, desc=desc, **shown)
