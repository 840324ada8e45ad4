"""The report of a pair of visits."""

import posixpath
from pathlib import Path
from typing import Any

from nibabel.affines import voxel_sizes

from brainbundles.core.label_table import LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.core.totals import total_definitions
from brainbundles.io.results.writer import REPORT
from brainbundles.report.html import render

from .lesions import LESION_TABLE
from .pictures import MAP_COLORS, MAP_LIMIT, Painter
from .trajectories import MAIN, trajectories
from .volumes import SHARED_BRAIN, WHOLE_BRAIN

TEMPLATES = Path(__file__).with_name("templates")
_CLOSE_UPS = 60  # more would make the page too heavy to open


def person_page(series: str) -> str:
    """Its path in the output folder. `series` is the result name of the person's first visit."""
    return f"{series}_desc-change_trajectory.html"


class ReportChange:
    """Gives the result its own report. `table` has the structures."""

    def __init__(self, table: LabelTable) -> None:
        self.table = table

    def __call__(self, result: Segmentation) -> Segmentation:
        return result.adding(files={REPORT: self._page})

    def _page(self, result: Segmentation, record: dict[str, Any]) -> str:
        painter, figures, pair = Painter(result), result.figures, result.pair
        brain = WHOLE_BRAIN if figures[WHOLE_BRAIN].change_percent is not None else SHARED_BRAIN
        groups = {"Totals": [figures[name] for name in dict.fromkeys([brain, *total_definitions(self.table)])]}
        for label in sorted(
            self.table, key=lambda label: (label.index >= 100, label.group, label.structure, label.side)
        ):
            groups.setdefault(label.group, []).append(figures[label.name])
        new = [each for each in result.lesions or () if each.label.index == 1]
        page = posixpath.relpath(person_page(pair.series), posixpath.dirname(pair.later.result_name) or ".")
        return render(
            TEMPLATES / "pair.html",
            record=record,
            visits=record["visits"],
            spacing=voxel_sizes(result.scan.affine),
            main=[figures[name] for name in (brain, *MAIN[1:4])],
            groups=groups,
            slices=painter.overview(),
            limit=MAP_LIMIT,
            colors=MAP_COLORS,
            lines=trajectories([record]),
            person_page=page if pair.count > 2 else None,
            lesion_kinds=LESION_TABLE if result.lesions is not None else (),
            close_ups=[(each, painter.close_up(each)) for each in new[:_CLOSE_UPS]],
            unshown=max(len(new) - _CLOSE_UPS, 0),
        )
