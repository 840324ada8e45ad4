"""The files of an evaluation."""

import json
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from brainbundles import __version__
from brainbundles.io.atomic import write_together
from brainbundles.io.tables.rows import format_table

from .lesions import LesionScore
from .page import render_evaluation
from .scores import LabelScore, MapScore, Scores
from .summary import MetricSummary, count_labels

FORMAT_VERSION = 1


def write_evaluation(folder: Path, scores: Scores, summaries: dict[str, MetricSummary], reference: str) -> Path:
    """Write the tables, the summary and the page, and return the page's path.

    An earlier evaluation is replaced only when all the new files are on disk.
    """
    record = {
        "format_version": FORMAT_VERSION,
        "versions": {"brainbundles": __version__},
        "reference": reference,
        "problems": scores.problems,
        "labels": count_labels(scores),
        "metrics": {metric: asdict(summary) for metric, summary in summaries.items()},
    }
    texts = {
        "evaluation.tsv": _table(LabelScore, scores.labels),
        "evaluation_rmse.tsv": _table(MapScore, scores.maps),
        "evaluation_lesions.tsv": _table(LesionScore, scores.lesions),
        "evaluation.json": json.dumps(record, indent=2, allow_nan=False) + "\n",
        "evaluation.html": render_evaluation(scores, summaries, reference),
    }
    write_together({folder / name: text.encode(errors="replace") for name, text in texts.items()})
    return folder / "evaluation.html"


def _table(kind: type[LabelScore | MapScore | LesionScore], rows: list[Any]) -> str:
    return format_table([column.name for column in fields(kind)], [list(map(_cell, astuple(row))) for row in rows])


def _cell(value: object) -> object:
    if isinstance(value, float):
        return round(value, 6)
    return None if value == "" else value
