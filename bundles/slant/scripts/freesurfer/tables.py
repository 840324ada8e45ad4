"""A cohort's tables as `asegstats2table` and `aparcstats2table` lay them out, and ENIGMA's sheets."""

import csv
import io
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from brainbundles.core.cohort import Cohort
from brainbundles.io.tables.rows import format_table

from .ids import HEMISPHERES
from .measures import Measures
from .stats import UNMEASURED
from .subject import COLUMN

FOLDER = "freesurfer_tables"  # Scripts take all that lies in a folder of subjects for a subject.
_APARC = {"thickness": ("ThickAvg", "MeanThickness"), "area": ("SurfArea", "WhiteSurfArea"), "volume": ("GrayVol", "")}
_ENIGMA = {
    "LatVent": "Lateral-Ventricle",
    "thal": "Thalamus-Proper",
    "caud": "Caudate",
    "put": "Putamen",
    "pal": "Pallidum",
    "hippo": "Hippocampus",
    "amyg": "Amygdala",
    "accumb": "Accumbens-area",
}
_SIDES = {"L": "lh", "R": "rh"}


def _aseg_row(entry: Mapping[str, Any]) -> Measures:
    measures = {name: value for name, value in entry["measures"].items() if name != "VentricleChoroidVol"}
    measures["EstimatedTotalIntraCranialVol"] = measures.pop("eTIV")
    return entry["volumes_mm3"] | measures


def _aparc_row(entry: Mapping[str, Any], side: str, measure: str) -> Measures:
    column, total = _APARC[measure]
    rows = entry[side]["regions"] | ({total: entry[side]["whole"]} if total else {})
    cells = {f"{side}_{name}_{measure}": row[column] for name, row in rows.items()}
    return cells | {name: entry["measures"][name] for name in ("BrainSegVolNotVent", "eTIV")}


def _subcortical_row(entry: Mapping[str, Any]) -> Measures:
    volumes, sides = entry["volumes_mm3"], ("Left", "Right")
    cells = {side[0] + short: volumes[f"{side}-{name}"] for short, name in _ENIGMA.items() for side in sides}
    return cells | {"ICV": entry["measures"]["eTIV"]}


def _cortical_row(entry: Mapping[str, Any], column: str, ending: str) -> Measures:
    sides = {letter: entry[side] for letter, side in _SIDES.items()}
    return {
        **{f"{x}_{name}_{ending}": row[column] for x, side in sides.items() for name, row in side["regions"].items()},
        **{f"{x}Thickness": side["whole"]["ThickAvg"] for x, side in sides.items()},
        **{f"{x}SurfArea": side["whole"]["SurfArea"] for x, side in sides.items()},
        "ICV": entry["measures"]["eTIV"],
    }


def _rows(subject: str, entry: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A subject's cells in each table, by the file's name."""
    return {
        "aseg.volume.tsv": {"Measure:volume": subject, **_aseg_row(entry)},
        **{
            f"{side}.aparc.{measure}.tsv": {f"{side}.aparc.{measure}": subject, **_aparc_row(entry, side, measure)}
            for side in HEMISPHERES
            for measure in _APARC
        },
        "LandRvolumes.csv": {"SubjID": subject, **_subcortical_row(entry)},
        "CorticalMeasuresENIGMA_ThickAvg.csv": {"SubjID": subject, **_cortical_row(entry, "ThickAvg", "thickavg")},
        "CorticalMeasuresENIGMA_SurfAvg.csv": {"SubjID": subject, **_cortical_row(entry, "SurfArea", "surfavg")},
    }


def _with_commas(table: str) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(csv.reader(io.StringIO(table), delimiter="\t"))
    return text.getvalue()


class TabulateFreeSurfer:
    """A cohort step. Its tables have a row for each result that has a subject's folder, from whichever run."""

    def __call__(self, cohort: Cohort) -> None:
        subjects = [row for row in cohort.results if row.cells.get(COLUMN)]
        headers, tables = dict[str, list[str]](), defaultdict(list)
        for row in subjects:
            for name, cells in _rows(row.cells[COLUMN], row.read_record()["freesurfer"]).items():
                unknown = "NA" if name.endswith(".csv") else UNMEASURED
                headers[name] = list(cells)
                tables[name].append([unknown if cell is None else cell for cell in cells.values()])
        for name, rows in tables.items():
            table = format_table(headers[name], rows)
            cohort.files[f"{FOLDER}/{name}"] = _with_commas(table) if name.endswith(".csv") else table

        if (subjects or (cohort.output_dir / FOLDER).is_dir()) and (lacking := len(cohort.results) - len(subjects)):
            lack = "lack them" if subjects else "are from an earlier run"
            cohort.warnings.append(
                f"has {lacking} results made without freesurfer=true, so the tables in {FOLDER} {lack}"
            )
        if doubtful := sum("doubtful" in (row.status, row.cells.get("thickness_status")) for row in subjects):
            cohort.warnings.append(
                f"doubts the labels or thickness of {doubtful} of the subjects in {FOLDER}, whose formats cannot say "
                f"so; find them by its column {COLUMN}"
            )
