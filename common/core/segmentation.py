"""The result of segmenting one scan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .label_table import LabelTable
from .scan import Scan
from .totals import total_volumes

if TYPE_CHECKING:
    from ..io.inputs import ScanInput


@dataclass(frozen=True)
class Section:
    """A part of the report: a Jinja `template`, which also sees the `record`. A `leading` one comes first.

    A "title" among its `values` is the report's.
    """

    template: Path
    values: Mapping[str, Any] = field(default_factory=dict)
    leading: bool = False


@dataclass(frozen=True)
class Segmentation:
    """Integer `labels` and a boolean `brain_mask`, both with the shape and affine of `scan`.

    `doubts` are the quality checks that failed, a `Finding` each; none means that the status is "ok".
    `measures` are the numbers behind those checks, by name, and `notes` tell what is no doubt.
    Some bundles add float32 volumes of the same shape: `probabilities`, by tissue or label id, or the `denoised` scan.
    A bundle may say which `contrast` it saw ("T1w", "T2w", "FLAIR", "PDw" or "unknown"), and `scores`: the Dice
    that it expects, by structure or group. `runtime` holds the device and the precision.
    If the labels were merged to a coarser level, `unmerged` is the result before that.

    `source` says where a run found the scan and writes the result: its `root`, `output_dir`, `folder` and `stem`. It is
    None if nothing is written, as under `segment()`.

    The rest is what steps have added, and the writer writes as it is: `files`; `columns` of the cohort's table;
    `entries` of the record; and `sections` of the report. `attributes` are not written, but read as the result's own,
    such as `result.thickness`. A file's key is the end of its name, after `STEM_desc-DESC_`. One with a slash is its
    path in the output folder, which the step must keep apart from other scans'. Its value is a text, bytes, a volume
    on the scan's grid, or a function that makes text or bytes of the finished result and its record.
    """

    scan: Scan
    labels: np.ndarray
    brain_mask: np.ndarray
    table: LabelTable
    doubts: tuple[str, ...] = ()
    measures: dict[str, float] = field(default_factory=dict)
    probabilities: dict[str, np.ndarray] = field(default_factory=dict)
    denoised: np.ndarray | None = None
    contrast: str | None = None
    scores: dict[str, float] = field(default_factory=dict)
    runtime: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unmerged: "Segmentation | None" = None
    source: "ScanInput | None" = None
    files: dict[str, str | bytes | np.ndarray | Callable[..., str | bytes]] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)
    sections: tuple[Section, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)

    def adding(self, **more: Mapping[str, Any] | Sequence[Any]) -> Self:
        """The result with more in its dictionaries and tuples: `result.adding(files={...}, doubts=[...])`."""
        result = replace(self, **{name: joined(getattr(self, name), added) for name, added in more.items()})
        vars(result).update(vars(self) | vars(result))  # with what is cached of the images, such as the volumes
        return result

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["attributes"][name]
        except KeyError:
            raise AttributeError(f"this result has no {name!r}") from None

    @property
    def intracranial(self) -> float | None:
        """The mm³ within the dura, if a step has put them into the record."""
        return self.entries.get("volumes_mm3", {}).get("intracranial")

    @cached_property
    def volumes(self) -> dict[int, float]:
        """Volume in mm³ by label id, for every label of the table."""
        ids, times = np.unique(self.labels[self.labels > 0], return_counts=True)  # ids may be too large for a bincount
        counts = dict(zip(ids.tolist(), times.tolist(), strict=True))
        return {label.index: counts.get(label.index, 0) * self.scan.voxel_volume for label in self.table}

    @property
    def label_names(self) -> list[str]:
        """In the table's order. A name that labels share is followed by the id."""
        names = [label.name for label in self.table]
        return [x.name if names.count(x.name) == 1 else f"{x.name} ({x.index})" for x in self.table]

    @property
    def volumes_by_name(self) -> dict[str, float]:
        return dict(zip(self.label_names, self.volumes.values(), strict=True))

    @property
    def totals(self) -> dict[str, float]:
        """Volume in mm³ of the whole brain, the tissues and each group, as far as the labels add up to them."""
        return {each.name: each.total for each in total_volumes(self)}

    @property
    def group_volumes(self) -> dict[str, float]:
        """Volume in mm³ of each group that the table names, both sides together."""
        totals: dict[str, float] = {}
        for label in self.table:
            if label.group:
                totals[label.group] = totals.get(label.group, 0.0) + self.volumes[label.index]
        return totals


def joined(held: Any, added: Any) -> Any:
    """Two sequences as one tuple, or two mappings as one dictionary in which those of the same name are joined too."""
    if not isinstance(added, Mapping):
        return (*(held or ()), *added)
    held = held or {}
    both = {name: joined(held[name], x) for name, x in added.items() if isinstance(x, dict) and held.get(name)}
    return {**held, **added, **both}
