"""Cortical thickness in a result: its files, its columns, its part of the record and its section of the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import ImageColor

from brainbundles.core.label_table import Label
from brainbundles.core.segmentation import Section, Segmentation
from brainbundles.io.tables.rows import format_table
from brainbundles.report.figures import map_pictures

_SCALE_MM = (1, 2, 3, 4, 5)
_COLORS = ("#3b2fb8", "#1f9fd8", "#5fd35a", "#fdd835", "#e8382a")


@dataclass(frozen=True)
class Columns:
    """The N points of the white surface: the scan's `voxels` (3, N) above them, their `thickness`, and their `area`."""

    voxels: np.ndarray
    thickness: np.ndarray
    area: np.ndarray


@dataclass(frozen=True)
class Thickness:
    """The cortex's, in mm: a `map` on the scan's grid, and means. `lobes` have those of both sides, left and right.

    `doubts` are its own, and say nothing of the labels.
    """

    map: np.ndarray
    structures: dict[Label, float | None]
    lobes: dict[str, tuple[float | None, ...]]
    columns: Columns
    doubts: tuple[str, ...] = ()


def _with_status(result: Segmentation, status: str, reasons: Sequence[str]) -> Segmentation:
    return result.adding(
        entries={"thickness_qc": {"status": status, "reasons": list(reasons)}},
        columns={"thickness_status": status, "thickness_reasons": " | ".join(reasons) or None},
    )


def without_thickness(result: Segmentation, status: str, cause: str) -> Segmentation:
    reason = f"There is no cortical thickness: {cause.rstrip('.')}."
    return _with_status(result, status, [reason]).adding(attributes={"thickness": None}, notes=[reason])


def with_thickness(result: Segmentation, thickness: Thickness) -> Segmentation:
    lobes = {
        f"{side}{name}": mean
        for name, means in thickness.lobes.items()
        for side, mean in zip(("", "Left ", "Right "), means, strict=True)
    }
    labels = {label.name: mean for label, mean in thickness.structures.items()}
    rows = [(label.index, label.name, mean) for label, mean in thickness.structures.items()]
    lobe_rows = [(name, *means) for name, means in thickness.lobes.items()]
    return _with_status(result, "doubtful" if thickness.doubts else "ok", thickness.doubts).adding(
        attributes={"thickness": thickness},
        entries={"thickness_mm": {"lobes": lobes, "labels": labels}},
        columns={f"{name} (thickness)": mean for name, mean in (lobes | labels).items()},
        files={
            "thickness.tsv": format_table(["index", "name", "thickness_mm"], rows),
            "lobes.tsv": format_table(["name", "thickness_mm", "left_mm", "right_mm"], lobe_rows),
            "thickness.nii.gz": thickness.map,
        },
        sections=[_section(result, thickness)],
    )


def _section(result: Segmentation, thickness: Thickness) -> Section:
    steps, stops = np.linspace(_SCALE_MM[0], _SCALE_MM[-1], 64), np.array([ImageColor.getrgb(x) for x in _COLORS])
    palette = np.stack([np.interp(steps, _SCALE_MM, channel) for channel in stops.T], 1)
    pictures = map_pictures(result, thickness.map, steps, palette)
    shown = {"pictures": pictures, "scale": _SCALE_MM, "colors": _COLORS, "lobes": thickness.lobes}
    template = Path(__file__).with_name("templates") / "thickness.html"
    return Section(template, shown | {"structures": _side_by_side(thickness), "doubts": thickness.doubts})


def _side_by_side(thickness: Thickness) -> dict[str, dict[str, dict[str, float | None]]]:
    """The means by lobe, structure and side."""
    lobes: dict[str, dict[str, dict[str, float | None]]] = {}
    for label, mean in thickness.structures.items():
        lobes.setdefault(label.group, {}).setdefault(label.structure, {})[label.side or "left"] = mean
    return dict(sorted(lobes.items()))
