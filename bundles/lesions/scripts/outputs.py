"""Lesions in a result: their tables, their columns, their part of the record and their section of the report."""

from pathlib import Path

from brainbundles.core.segmentation import Section, Segmentation
from brainbundles.io.tables.rows import format_table
from brainbundles.report.slices import frame

from .measures import find_lesions
from .pictures import close_ups, fullest_slices

_COLUMNS = ("lesion", "region", "volume_mm3", "diameter_mm", "x_mm", "y_mm", "z_mm")
_ALL = "all"


def measure_lesions(result: Segmentation) -> Segmentation:
    """`result` with `lesions`, a list of `Lesion`, and all that is written about them."""
    lesions, framing = find_lesions(result), frame(result)
    rows = [
        (
            number,
            each.region.name.lower(),
            *(round(float(x), 1) for x in (each.volume_mm3, each.diameter_mm, *each.centre)),
        )
        for number, each in enumerate(lesions, 1)
    ]
    groups = {_ALL: lesions} | {x.name.lower(): [each for each in lesions if each.region == x] for x in result.table}
    counts = {name: len(group) for name, group in groups.items()}
    loads = {name: round(sum(each.volume_mm3 for each in group), 3) for name, group in groups.items()}
    columns = {"Lesions (count)": len(lesions)} | {f"{x.name} (count)": counts[x.name.lower()] for x in result.table}
    shown = {
        "lesions": lesions,
        "regions": result.table,
        "slices": fullest_slices(result, framing),
        "close": close_ups(result, framing, lesions),
    }
    return result.adding(
        attributes={"lesions": lesions},
        entries={"lesions": {"count": counts, "load_mm3": loads}},
        columns=columns,
        files={
            "lesions.tsv": format_table(_COLUMNS, rows),
            "load.tsv": format_table(("region", "count", "volume_mm3"), [(x, counts[x], loads[x]) for x in groups]),
        },
        sections=[Section(Path(__file__).with_name("templates") / "lesions.html", shown, leading=True)],
    )
