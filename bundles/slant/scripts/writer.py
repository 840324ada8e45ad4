"""What slant writes besides labels and volumes: cortical thickness, and the study on a cohort's index."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import ImageColor

from brainbundles.core.segmentation import Segmentation, Thickness
from brainbundles.io.inputs import ScanInput
from brainbundles.io.label_image import Stamp, encode_volume
from brainbundles.io.results import ResultWriter
from brainbundles.io.tables import format_table
from brainbundles.report.figures import map_pictures
from brainbundles.report.index import IndexEntry

from .ages import read_ages
from .study import describe_study, member_of

_SCALE_MM = (1, 2, 3, 4, 5)
_COLORS = ("#3b2fb8", "#1f9fd8", "#5fd35a", "#fdd835", "#e8382a")


class StudyWriter(ResultWriter):
    """A `ResultWriter` for results that may have a thickness and an intracranial volume."""

    index_template = "study.html"
    inputs: Sequence[str] = ()

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        self.inputs = inputs  # their participants.tsv has the ages
        return super().find(inputs, participant_label)

    def record(self, scan: ScanInput, checksum: str, result: Segmentation) -> dict[str, Any]:
        record = super().record(scan, checksum, result)
        record["volumes_mm3"]["intracranial"] = result.intracranial
        if thickness := result.thickness:
            lobes = {
                f"{side}{name}": mean
                for name, means in thickness.lobes.items()
                for side, mean in zip(("", "Left ", "Right "), means, strict=True)
            }
            record["thickness_mm"] = {"lobes": lobes, "labels": {x.name: mm for x, mm in thickness.structures.items()}}
        return record

    def contents(self, result: Segmentation, record: dict[str, Any], stamp: Stamp) -> dict[str, str | bytes]:
        files = super().contents(result, record, stamp)
        if thickness := result.thickness:
            rows = [(label.index, label.name, mean) for label, mean in thickness.structures.items()]
            lobes = [(name, *means) for name, means in thickness.lobes.items()]
            files["thickness.tsv"] = format_table(["index", "name", "thickness_mm"], rows)
            files["lobes.tsv"] = format_table(["name", "thickness_mm", "left_mm", "right_mm"], lobes)
            files["thickness.nii.gz"] = encode_volume(thickness.map, result.scan.affine, stamp, result.scan)
        return files

    def report_values(self, result: Segmentation) -> dict[str, Any]:
        if not result.thickness:
            return {}
        steps, stops = np.linspace(_SCALE_MM[0], _SCALE_MM[-1], 64), np.array([ImageColor.getrgb(x) for x in _COLORS])
        palette = np.stack([np.interp(steps, _SCALE_MM, channel) for channel in stops.T], 1)
        pictures = map_pictures(result, result.thickness.map, steps, palette)
        shown = {"pictures": pictures, "scale": _SCALE_MM, "colors": _COLORS, "lobes": result.thickness.lobes}
        return {"thickness": shown | {"structures": _side_by_side(result.thickness)}}

    def further_cells(self, record: Mapping[str, Any]) -> dict[str, Any]:
        means = {name: mean for part in record.get("thickness_mm", {}).values() for name, mean in part.items()}
        cells = {"intracranial": record["volumes_mm3"].get("intracranial")}
        return super().further_cells(record) | cells | {f"{name} (thickness)": mean for name, mean in means.items()}

    def index_values(self, results: Iterable[tuple[IndexEntry, Mapping[str, Any]]]) -> dict[str, Any]:
        ages = read_ages(self.output_dir, self.inputs)
        return {"study": describe_study([member_of(entry, record, ages) for entry, record in results]), "ages": ages}


def _side_by_side(thickness: Thickness) -> dict[str, dict[str, dict[str, float | None]]]:
    """The means by lobe, structure and side."""
    lobes: dict[str, dict[str, dict[str, float | None]]] = {}
    for label, mean in thickness.structures.items():
        lobes.setdefault(label.group, {}).setdefault(label.structure, {})[label.side or "left"] = mean
    return dict(sorted(lobes.items()))
