"""Complete the labels that an annotator has begun."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError
from brainbundles.io.read import read_scan
from brainbundles.io.tables.rows import format_table, made_up_color

from .models import Model
from .slicer_segments import Drawing, read_drawing

# The two brushes of Slicer's Scribbles panel: the selected label, and anything else.
FOREGROUND, BACKGROUND = "foreground_scribbles", "background_scribbles"


def complete(
    model: Model, scan: Path, painted: Path, label_info: Any = None, selected: str = "", known: Iterable[Label] = ()
) -> Segmentation:
    """The whole brain in the labels of `painted`. Its table has every named segment, even an empty one.

    A segment with the name of a `known` label gets that label's colour and tissue.
    """
    image = read_scan(scan)
    drawing = read_drawing(painted, image, label_info)
    table = _table_of(drawing, known)
    ids = {label.name: label.index for label in table}
    if selected and selected not in ids:
        raise InputError(painted, f"has no segment '{selected}', which is the selected one; select another")
    # What is to be none of the labels must still compete with them.
    rest = Label(max(table.channel_ids) + 1, BACKGROUND, "#000000")
    ids |= {BACKGROUND: rest.index, "background": rest.index} | ({FOREGROUND: ids[selected]} if selected else {})

    with TemporaryDirectory(prefix="brainbundles-") as folder:
        path = Path(folder, "painted.nii")
        labels = drawing.labels(ids) if drawing.segments else drawing.layers[0]
        nib.Nifti2Image(labels, image.affine).to_filename(path)
        if drawing.segments:
            rows = [(label.index, f"Label {label.index}", label.tissue) for label in (*table, rest)]
            path.with_suffix(".tsv").write_text(format_table(("index", "name", "tissue"), rows))
        try:
            result = model.segment(scan, model.root, atlas_labels=path)
        except InputError as error:
            raise (InputError(painted, error.cause) if error.path == str(path) else error) from None
    if not drawing.segments:
        return result
    return replace(result, labels=result.labels * (result.labels != rest.index), table=table)


def _table_of(drawing: Drawing, known: Iterable[Label]) -> LabelTable:
    """A label for each name. It keeps its value as its id, unless layers repeat values."""
    by_name = {label.name.casefold(): label for label in known}
    labels: dict[str, Label] = {}
    for place, segment in enumerate(drawing.segments, 1):
        index, name = segment.value if len(drawing.layers) == 1 else place, segment.name.casefold()
        like = by_name.get(name) or Label(index, name, made_up_color(index))
        if name not in (FOREGROUND, BACKGROUND, "background"):
            labels.setdefault(name, Label(index, segment.name, like.color, like.tissue))
    return LabelTable(tuple(labels.values()))
