"""Scoring a DENSE bundle against reference outlines."""

from pathlib import Path

import numpy as np

from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.tables.rows import format_table

from .files import find_labelled_series
from .read import read_regions
from .regions import REGIONS, measure, spoken
from .result import DenseResult

_COLUMNS = ("scan", "region", "dice", "peak_displacement_um", "reference_um", "biomarker_error")


def score(result: DenseResult, reference: np.ndarray) -> dict[str, tuple[float, float, float, float]]:
    """For each region of `reference` (X, Y): Dice, the two biomarkers in µm, and the relative error.

    A region that was not found has a biomarker of 0. The error of a series without motion is 0.
    """
    dice, scores = dice_by_label(result.slice_labels, reference, list(REGIONS.values())), {}
    for region, true in measure(result.series, reference).items():
        peak = found.peak_displacement_um if (found := result.biomarkers.get(region)) else 0.0
        error = abs(peak - true.peak_displacement_um) / max(true.peak_displacement_um, 1e-3)
        scores[region] = dice[REGIONS[region]], peak, true.peak_displacement_um, error
    return scores


def validate(data_dir: str | None, output_dir: str | None, pipeline: Pipeline) -> None:
    """Runs `pipeline` on each labelled series of `data_dir`, and writes `dice.tsv` with a row a series and region."""
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of labelled series, and output_dir to the folder for the scores")
    rows = []
    for path, labels in find_labelled_series(Path(data_dir)):
        result = pipeline(path)
        assert isinstance(result, DenseResult)
        for region, values in score(result, read_regions(labels, result.series)).items():
            rows.append((path.relative_to(data_dir).as_posix(), region, *(round(value, 4) for value in values)))
    table = Path(output_dir, "dice.tsv")
    write_if_changed(table, format_table(_COLUMNS, rows).encode(errors="backslashreplace"))
    for region in REGIONS:
        if own := [row[2:] for row in rows if row[1] == region]:
            dice, _, _, error = np.array(own, float).mean(0)
            print(f"{spoken(region)}: mean Dice {dice:.4f}, mean biomarker error {error:.1%}")
    print(f"Each series' scores are in {table}")
