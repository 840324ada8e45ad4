"""The biomarkers of DENSE series, in a result and in a cohort."""

from pathlib import Path

from brainbundles.bundle.finding import read_metadata
from brainbundles.core.cohort import Cohort
from brainbundles.core.segmentation import Section
from brainbundles.io.results.writer import REPORT, THUMBNAIL
from brainbundles.io.tables.rows import format_table

from .regions import REGIONS, spoken
from .report import render_report, thumbnail
from .result import DenseResult

_COLUMNS = ("peak_displacement_um", "mean_displacement_um", "peak_of_curve_um", "peak_gate", "area_mm2", "source")


class AddBiomarkers:
    """Gives a result its biomarkers and curves, and their report. Their `source` is the bundle, or else a file."""

    def __init__(self, bundle_root: str) -> None:
        self.name = read_metadata(Path(bundle_root))["name"]

    def __call__(self, result: DenseResult) -> DenseResult:
        biomarkers = {}
        for region, found in result.biomarkers.items():
            top = max(found.curve_um)
            values = found.peak_displacement_um, found.mean_displacement_um, top, found.curve_um.index(top) + 1
            rounded = (round(value, 2) for value in (*values, found.area_mm2))
            biomarkers[region] = dict(zip(_COLUMNS, (*rounded, result.sources.get(region, self.name)), strict=True))
        rows = [[region, *map(biomarkers.get(region, {}).get, _COLUMNS)] for region in REGIONS]
        curves = [result.biomarkers.get(region) for region in REGIONS]
        gates = [
            [gate + 1, *(round(found.curve_um[gate], 2) if found else None for found in curves)]
            for gate in range(result.series.displacement.shape[2])
        ]
        files = {
            "biomarkers.tsv": format_table(["region", *_COLUMNS], rows),
            "curves.tsv": format_table(["gate", *(f"{region}_um" for region in REGIONS)], gates),
            REPORT: render_report,
            THUMBNAIL: lambda result, _: thumbnail(result),
        }
        return result.adding(files=files, entries={"biomarkers": biomarkers})


class TabulateBiomarkers:
    """Puts the main biomarkers into the table and on the index."""

    def __call__(self, cohort: Cohort) -> None:
        for row in cohort.results:
            found = row.read_record()["biomarkers"].items()
            row.cells |= {f"{region}_{x}": values[x] for region, values in found for x in (*_COLUMNS[:2], "area_mm2")}
            row.caption = ", ".join(f"{spoken(region)} {x['peak_displacement_um']:.0f} µm" for region, x in found)
        cohort.measures = "Biomarkers"
        cohort.sections.append(Section(Path(__file__).with_name("templates") / "dense_notice.html", leading=True))
        cohort.hints = {
            "failed": "These series have no result.",
            "doubtful": "These results may be wrong. Open each report before you use its biomarkers.",
            "ok": "No quality check failed. The figures are each region's mean peak displacement.",
        }
