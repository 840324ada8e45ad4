"""The page of an evaluation. Box plots are SVG in percentages of the width, so their text never shrinks."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from brainbundles.report.html import render

from .scores import Scores
from .summary import METRICS, MetricSummary, count_labels

_MOST_POINTS = 200


@dataclass(frozen=True)
class BoxPlot:
    """Positions are percentages of the axis. Whiskers reach the furthest scans within 1.5 IQR of the box."""

    whiskers: tuple[float, float]
    quartiles: tuple[float, ...]
    points: list[tuple[float, str, float]]


def render_evaluation(scores: Scores, summaries: dict[str, MetricSummary], reference: str) -> str:
    """One HTML page that needs no other file and no script."""
    dice: dict[tuple[int, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    missed: dict[tuple[int, str], int] = defaultdict(int)
    for row in scores.labels:
        if row.dice is not None:
            dice[row.label, row.name][row.method].append(row.dice)
            missed[row.label, row.method] += row.status == "missed"
    return render(
        Path(__file__).with_name("templates") / "evaluation.html",
        scores=scores,
        summaries=summaries,
        reference=reference,
        titles=METRICS,
        counts=count_labels(scores),
        plots={metric: box_plots(summary) for metric, summary in summaries.items()},
        labels={label: {method: fmean(v) for method, v in dice[label].items()} for label in sorted(dice)},
        missed=missed,
    )


def box_plots(summary: MetricSummary) -> tuple[dict[str, float], dict[str, BoxPlot]]:
    """The position of each tick by its text, and a box for each method. A large cohort shows only its outliers."""
    described = summary.methods.values()
    ticks = _ticks(min(each.minimum for each in described), max(each.maximum for each in described))

    def place(value: float) -> float:
        return round(100 * (value - ticks[0]) / (ticks[-1] - ticks[0]), 2)

    boxes = {}
    for method, scans in summary.scans.items():
        box = summary.methods[method]
        near = [value for value in scans.values() if box.q1 - 1.5 * box.iqr <= value <= box.q3 + 1.5 * box.iqr]
        low, high = min([box.q1, *near]), max([box.q3, *near])
        points = [
            (place(v), scan, v) for scan, v in scans.items() if len(scans) <= _MOST_POINTS or not low <= v <= high
        ]
        boxes[method] = BoxPlot((place(low), place(high)), tuple(map(place, (box.q1, box.median, box.q3))), points)
    return {f"{tick:g}": place(tick) for tick in ticks}, boxes


def _ticks(low: float, high: float) -> list[float]:
    """A few round values that span `low` to `high`."""
    rough = max(high - low, 0.01) / 4
    power = 10 ** np.floor(np.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first, last = int(np.floor(low / step + 1e-9)), int(np.ceil(high / step - 1e-9))
    if first == last:
        first, last = (first - 1, last) if first else (0, 1)
    return [float(step * i) for i in range(first, last + 1)]
