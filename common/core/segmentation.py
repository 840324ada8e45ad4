"""The result of segmenting one scan."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .label_table import Label, LabelTable
from .scan import Scan


@dataclass(frozen=True)
class Thickness:
    """The cortex's, in mm: a `map` on the scan's grid, and means. `lobes` have those of both sides, left and right."""

    map: np.ndarray
    structures: dict[Label, float | None]
    lobes: dict[str, tuple[float | None, ...]]


@dataclass(frozen=True)
class Segmentation:
    """Integer `labels` and a boolean `brain_mask`, both with the shape and affine of `scan`.

    `doubts` are the quality checks that failed, a sentence each; none means that the status is "ok".
    `measures` are the numbers behind those checks, by name.
    Some bundles add float32 volumes of the same shape: `probabilities`, by tissue or label id, or the `denoised` scan.
    `files` are further results, by the end of their names.
    A bundle may say which `contrast` it saw ("T1w", "T2w", "FLAIR", "PDw" or "unknown"), and `scores`: the Dice
    that it expects, by structure or group. `runtime` holds the device and the precision.
    `slant` adds the `thickness` if asked, and the `intracranial` volume in mm³, or else `notes` on why not.
    """

    scan: Scan
    labels: np.ndarray
    brain_mask: np.ndarray
    table: LabelTable
    doubts: tuple[str, ...] = ()
    measures: dict[str, float] = field(default_factory=dict)
    probabilities: dict[str, np.ndarray] = field(default_factory=dict)
    denoised: np.ndarray | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    contrast: str | None = None
    scores: dict[str, float] = field(default_factory=dict)
    runtime: dict[str, str] = field(default_factory=dict)
    thickness: Thickness | None = None
    intracranial: float | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def volumes(self) -> dict[int, float]:
        """Volume in mm³ by label id, for every label of the table."""
        ids, times = np.unique(self.labels[self.labels > 0], return_counts=True)  # ids may be too large for a bincount
        counts = dict(zip(ids.tolist(), times.tolist(), strict=True))
        return {label.index: counts.get(label.index, 0) * self.scan.voxel_volume for label in self.table}

    @property
    def group_volumes(self) -> dict[str, float]:
        """Volume in mm³ of each group that the table names, both sides together."""
        totals: dict[str, float] = {}
        for label in self.table:
            if label.group:
                totals[label.group] = totals.get(label.group, 0.0) + self.volumes[label.index]
        return totals
