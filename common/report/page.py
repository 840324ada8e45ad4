"""The report of one scan."""

from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.orientations import aff2axcodes

from ..core.segmentation import Segmentation
from .figures import denoising_pictures, label_pictures, mask_pictures
from .html import render
from .slices import frame
from .volumes import group_row, structure_rows, tissue_volumes


def render_report(result: Segmentation, record: dict[str, Any]) -> str:
    """One HTML page that needs no other file and no script. `record` is the content of the `_dseg.json`."""
    scan = result.scan
    framing = frame(result)
    groups = structure_rows(result)
    sections = [(each, render(each.template, record=record, **each.values)) for each in result.sections]
    return render(
        "report.html",
        record=record,
        title=next((each.values["title"] for each in result.sections if "title" in each.values), None),
        shape=scan.data.shape,
        spacing=voxel_sizes(scan.affine),
        axes="".join(code or "?" for code in aff2axcodes(scan.affine)),
        denoising=denoising_pictures(result, framing),
        planes=label_pictures(result, framing) if result.denoised is None else {},
        head=mask_pictures(result, framing),
        mask_volume=np.count_nonzero(result.brain_mask) * scan.voxel_volume,
        tissues=tissue_volumes(result),
        groups=groups,
        totals=[group_row(name, rows) for name, rows in groups.items() if name],
        label_count=len(result.table),
        found_count=sum(volume > 0 for volume in result.volumes.values()),
        sided=any(label.side for label in result.table),
        intracranial=result.intracranial,
        leading=[text for section, text in sections if section.leading],
        sections=[text for section, text in sections if not section.leading],
    )
