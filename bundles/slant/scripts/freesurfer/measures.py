"""What FreeSurfer's statistics hold, measured on our labels. None stands for what a scan does not give."""

from collections.abc import Iterable

import numpy as np

from brainbundles.core.segmentation import Segmentation

from ..thickness_outputs import Columns
from .ids import CEREBELLAR_CORTEX, CORTEX, REGIONS, STRUCTURES, WHITE
from .images import FreeSurferLabels

Measures = dict[str, float | None]

_BRAIN_STEM, _FOURTH_VENTRICLE = 16, 15
_LATERAL_VENTRICLES = {4, 5, 43, 44}
_FLUID = _LATERAL_VENTRICLES | {14, _FOURTH_VENTRICLE, 24}
_SUBCORTICAL_GREY = {10, 11, 12, 13, 17, 18, 26, 28, 49, 50, 51, 52, 53, 54, 58, 60}
_BRAIN = {*STRUCTURES, *CORTEX} - {_BRAIN_STEM}
_SUPRATENTORIAL = _BRAIN - {7, 46, *CEREBELLAR_CORTEX, _FOURTH_VENTRICLE}
_SUMS: dict[str, Iterable[int]] = {
    "BrainSegVol": _BRAIN,
    "BrainSegVolNotVent": _BRAIN - _FLUID,
    "VentricleChoroidVol": _LATERAL_VENTRICLES,
    "lhCortexVol": CORTEX[:1],
    "rhCortexVol": CORTEX[1:],
    "CortexVol": CORTEX,
    "lhCerebralWhiteMatterVol": WHITE[:1],
    "rhCerebralWhiteMatterVol": WHITE[1:],
    "CerebralWhiteMatterVol": WHITE,
    "SubCortGrayVol": _SUBCORTICAL_GREY,
    "TotalGrayVol": {*_SUBCORTICAL_GREY, *CORTEX, *CEREBELLAR_CORTEX},
    "SupraTentorialVol": _SUPRATENTORIAL,
    "SupraTentorialVolNotVent": _SUPRATENTORIAL - _LATERAL_VENTRICLES,
}


def global_measures(result: Segmentation, labels: FreeSurferLabels) -> Measures:
    """In mm³, by FreeSurfer's short names."""
    counts = {name: labels.counts[list(ids)].sum() for name, ids in _SUMS.items()}
    counts["MaskVol"] = np.count_nonzero(result.brain_mask)
    volumes = {name: round(int(count) * result.scan.voxel_volume, 3) for name, count in counts.items()}
    cavity = result.intracranial
    ratios = {f"{x}-to-eTIV": round(volumes[x] / cavity, 6) if cavity else None for x in ("BrainSegVol", "MaskVol")}
    return {**volumes, **ratios, "eTIV": cavity}


def _on_surface(columns: Columns | None, chosen: np.ndarray) -> Measures:
    if columns is None:
        return dict.fromkeys(["NumVert", "SurfArea", "ThickAvg", "ThickStd"])
    area, thickness = columns.area[chosen], columns.thickness[chosen]
    if not len(area):
        return {"NumVert": 0, "SurfArea": 0, "ThickAvg": None, "ThickStd": None}
    mean = float(np.average(thickness, weights=area))
    spread = float(np.average((thickness - mean) ** 2, weights=area)) ** 0.5
    sizes = {"NumVert": len(area), "SurfArea": round(float(area.sum()))}
    return {**sizes, "ThickAvg": round(mean, 3), "ThickStd": round(spread, 3)}


def cortical_measures(
    result: Segmentation, labels: FreeSurferLabels, base: int
) -> tuple[dict[str, Measures], Measures]:
    """Of each region of the hemisphere whose ids follow `base`, and of all of it, by the columns of `aparc.stats`.

    Each point of the white surface belongs to the region above it, and counts by its area, as in our own tables.
    """
    thickness = result.attributes.get("thickness")
    columns = thickness.columns if thickness else None
    above = labels.aparc_aseg[*columns.voxels] - base if columns else np.empty(0)
    regions = {
        name: _on_surface(columns, above == number)
        | {"GrayVol": round(int(labels.counts[base + number]) * result.scan.voxel_volume)}
        for number, name in REGIONS.items()
    }
    return regions, _on_surface(columns, (above > 0) & (above < 1000))
