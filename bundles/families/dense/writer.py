"""Write the results of DENSE series."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import UsageError
from brainbundles.io.formats.label_image import Stamp
from brainbundles.io.inputs import ScanInput, find_scans
from brainbundles.io.results import ResultWriter
from brainbundles.io.results.record import recorded_setting
from brainbundles.io.results.writer import REPORT, THUMBNAIL
from brainbundles.io.tables.rows import format_table

from .combination import OtherLabels
from .files import is_series, magnitude_and_phase, series_checksum
from .regions import REGIONS, spoken
from .report import render_report, thumbnail
from .result import DenseResult

_COLUMNS = ("peak_displacement_um", "mean_displacement_um", "peak_of_curve_um", "peak_gate", "area_mm2", "source")


class SeriesWriter(ResultWriter):
    """Writes biomarkers and curves, and no brain mask. A result is made anew when its `other` labels change."""

    measures = "Biomarkers"
    index_template = Path(__file__).with_name("templates") / "dense_index.html"
    has_brain_mask = False

    def __init__(self, other: OtherLabels, **options: Any) -> None:
        super().__init__(**options)
        self.other = other

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        scans = find_scans(inputs, participant_label, self.output_dir, is_series)
        named = {scan.path for scan in scans}
        pairs = filter(None, map(magnitude_and_phase, named))
        phases = {phase for magnitude, phase in pairs if magnitude in named}  # as a shell's * names them
        scans[:] = [scan for scan in scans if scan.path not in phases]
        if len(scans) > 1 and self.other.path and not self.other.path.is_dir():
            raise UsageError(f"other_labels is one file, but there are {len(scans)} series; name a folder of labels")
        return scans

    def checksum(self, path: Path) -> str:
        return series_checksum(path)

    def is_current(self, scan: ScanInput, record: Mapping[str, Any]) -> bool:
        same_labels = record.get("other_labels") == recorded_setting(self.other(scan.path))
        return same_labels and super().is_current(scan, record)

    def record(self, scan: ScanInput, checksum: str, result: Segmentation) -> dict[str, Any]:
        assert isinstance(result, DenseResult)
        record = super().record(scan, checksum, result)
        del record["volumes_mm3"]["brain_mask"]
        biomarkers = {}
        for region, found in result.biomarkers.items():
            top = max(found.curve_um)
            values = found.peak_displacement_um, found.mean_displacement_um, top, found.curve_um.index(top) + 1
            rounded = (round(value, 2) for value in (*values, found.area_mm2))
            biomarkers[region] = dict(zip(_COLUMNS, (*rounded, result.sources.get(region, self.name)), strict=True))
        return record | {"other_labels": recorded_setting(self.other(scan.path)), "biomarkers": biomarkers}

    def contents(self, result: Segmentation, record: dict[str, Any], stamp: Stamp) -> dict[str, str | bytes]:
        assert isinstance(result, DenseResult)
        rows = [[region, *map(record["biomarkers"].get(region, {}).get, _COLUMNS)] for region in REGIONS]
        curves = [result.biomarkers.get(region) for region in REGIONS]
        gates = [
            [gate + 1, *(round(found.curve_um[gate], 2) if found else None for found in curves)]
            for gate in range(result.series.displacement.shape[2])
        ]
        return {
            "biomarkers.tsv": format_table(["region", *_COLUMNS], rows),
            "curves.tsv": format_table(["gate", *(f"{region}_um" for region in REGIONS)], gates),
            REPORT: render_report(result, record),
            THUMBNAIL: thumbnail(result),
        }

    def cohort_row(self, record: Mapping[str, Any]) -> dict[str, float]:
        columns = [(region, column) for region in record["biomarkers"] for column in (*_COLUMNS[:2], "area_mm2")]
        return {f"{region}_{column}": record["biomarkers"][region][column] for region, column in columns}

    def caption(self, record: Mapping[str, Any]) -> str:
        found = record["biomarkers"].items()
        return ", ".join(f"{spoken(region)} {values['peak_displacement_um']:.0f} µm" for region, values in found)
