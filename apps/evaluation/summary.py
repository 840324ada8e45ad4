"""From a score for each label to a score for each scan, and from those to one for each method."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from .lesions import LesionScore
from .scores import LabelScore, MapScore, Scores
from .statistics import Comparison, Description, compare, describe

METRICS = {
    "dice": "Dice",
    "lesion_f1": "Lesion detection, F1",
    "false_lesions": "False lesions a scan",
    "load_error": "Error of the lesion load, as a share of the reference's",
    "hausdorff95_mm": "Hausdorff distance, 95th percentile (mm)",
    "average_distance_mm": "Average surface distance (mm)",
    "hausdorff_mm": "Hausdorff distance (mm)",
    "rmse": "RMSE of probability maps",
}


@dataclass(frozen=True)
class MetricSummary:
    """`scans[method][scan]` is the mean over that scan's labels, and `methods[method]` describes those means.

    `comparison` takes the scans that every method has. It is None with fewer than two such scans or methods.
    """

    methods: dict[str, Description]
    comparison: Comparison | None
    scans: dict[str, dict[str, float]]


def summarise(scores: Scores) -> dict[str, MetricSummary]:
    """A summary for each of `METRICS` that was measured."""
    summaries = {}
    rows: list[LabelScore | MapScore | LesionScore] = [*scores.labels, *scores.maps, *scores.lesions]
    for metric in METRICS:
        values: dict[str, dict[str, list[float]]] = {method: defaultdict(list) for method in scores.methods}
        for row in rows:
            if (value := getattr(row, metric, None)) is not None:
                values[row.method][row.scan].append(value)
        means = {method: {scan: fmean(v) for scan, v in scans.items()} for method, scans in values.items() if scans}
        if means:
            shared = sorted(set.intersection(*map(set, means.values())))
            paired = {method: [scans[scan] for scan in shared] for method, scans in means.items()}
            summaries[metric] = MetricSummary(
                methods={method: describe(list(scans.values())) for method, scans in means.items()},
                comparison=compare(paired) if len(paired) > 1 and len(shared) > 1 else None,
                scans=means,
            )
    return summaries


def count_labels(scores: Scores) -> dict[str, dict[str, int]]:
    """For each method, how many labels of all its scans were found, missed and extra."""
    counts = {method: {"found": 0, "missed": 0, "extra": 0} for method in scores.methods}
    for row in scores.labels:
        counts[row.method][row.status] += 1
    return counts
