"""`aseg.stats` and `?h.aparc.stats`.

Their readers go by the wording of the header and the place of each column, so both are FreeSurfer's. ENIGMA's scripts
search the whole file for the names of measures and regions, so no remark may hold one.
"""

from collections.abc import Iterable, Iterator, Mapping

from .ids import NAMES, STRUCTURES, WHITE
from .measures import Measures

ROWS = [index for index in STRUCTURES if index not in WHITE]  # White matter and cortex are in the header.
_GLOBAL = {
    "BrainSegVol": ("BrainSeg", "Brain Segmentation Volume"),
    "BrainSegVolNotVent": ("BrainSegNotVent", "Brain Segmentation Volume Without Ventricles"),
    "VentricleChoroidVol": ("VentricleChoroidVol", "Volume of ventricles and choroid plexus"),
    "lhCortexVol": ("lhCortex", "Left hemisphere cortical gray matter volume"),
    "rhCortexVol": ("rhCortex", "Right hemisphere cortical gray matter volume"),
    "CortexVol": ("Cortex", "Total cortical gray matter volume"),
    "lhCerebralWhiteMatterVol": ("lhCerebralWhiteMatter", "Left hemisphere cerebral white matter volume"),
    "rhCerebralWhiteMatterVol": ("rhCerebralWhiteMatter", "Right hemisphere cerebral white matter volume"),
    "CerebralWhiteMatterVol": ("CerebralWhiteMatter", "Total cerebral white matter volume"),
    "SubCortGrayVol": ("SubCortGray", "Subcortical gray matter volume"),
    "TotalGrayVol": ("TotalGray", "Total gray matter volume"),
    "SupraTentorialVol": ("SupraTentorial", "Supratentorial volume"),
    "SupraTentorialVolNotVent": ("SupraTentorialNotVent", "Supratentorial volume"),
    "MaskVol": ("Mask", "Mask Volume"),
    "BrainSegVol-to-eTIV": ("BrainSegVol-to-eTIV", "Ratio of BrainSegVol to eTIV"),
    "MaskVol-to-eTIV": ("MaskVol-to-eTIV", "Ratio of MaskVol to eTIV"),
    "eTIV": ("EstimatedTotalIntraCranialVol", "Estimated Total Intracranial Volume"),
}
_IN_APARC = ("BrainSegVol", "BrainSegVolNotVent", "CortexVol", "SupraTentorialVol", "SupraTentorialVolNotVent", "eTIV")
_OF_HEMISPHERE = {
    "NumVert": "NumVert, Number of Vertices, {}, unitless",
    "SurfArea": "WhiteSurfArea, White Surface Total Area, {}, mm^2",
    "ThickAvg": "MeanThickness, Mean Thickness, {}, mm",
}
_INTENSITIES = ("normMean", "normStdDev", "normMin", "normMax", "normRange")
_ASEG_COLUMNS = {
    "Index": ("Index", "NA"),
    "SegId": ("Segmentation Id", "NA"),
    "NVoxels": ("Number of Voxels", "unitless"),
    "Volume_mm3": ("Volume", "mm^3"),
    "StructName": ("Structure Name", "NA"),
    **{name: (f"Intensity {name}", "MR") for name in _INTENSITIES},
}
_APARC_COLUMNS = {
    "StructName": ("Structure Name", "NA"),
    "NumVert": ("Number of Vertices", "unitless"),
    "SurfArea": ("Surface Area", "mm^2"),
    "GrayVol": ("Gray Matter Volume", "mm^3"),
    "ThickAvg": ("Average Thickness", "mm"),
    "ThickStd": ("Thickness StdDev", "mm"),
    "MeanCurv": ("Integrated Rectified Mean Curvature", "mm^-1"),
    "GausCurv": ("Integrated Rectified Gaussian Curvature", "mm^-2"),
    "FoldInd": ("Folding Index", "unitless"),
    "CurvInd": ("Intrinsic Curvature Index", "unitless"),
}
UNMEASURED = "NaN"


def _number(value: float | None, decimals: int) -> str:
    return UNMEASURED if value is None else f"{value:.{decimals}f}"


def _measure(name: str, value: float | None) -> str:
    structure, description = _GLOBAL[name]
    unit = "unitless" if name.endswith("-to-eTIV") else "mm^3"
    return f"Measure {structure}, {name}, {description}, {_number(value, 6)}, {unit}"


def _described(columns: Mapping[str, tuple[str, str]]) -> Iterator[str]:
    for place, (header, (field, unit)) in enumerate(columns.items(), 1):
        yield from (
            f"TableCol {place:2} {x}" for x in (f"ColHeader {header}", f"FieldName {field}", f"Units     {unit}")
        )


def _text(header: Iterable[str], rows: Iterable[str]) -> str:
    return "".join([*(f"# {line}\n" for line in header), *(f"{row}\n" for row in rows)])


def aseg_stats(origin: Iterable[str], measures: Measures, counts: Mapping[int, int], voxel_volume: float) -> str:
    """`origin` are the header's lines on who made it. An unknown eTIV is marked, or `asegstats2table` would say 0."""
    header = [
        "Title Segmentation Statistics ",
        "",
        *origin,
        "anatomy_type volume",
        *(_measure(name, value) for name, value in measures.items()),
        "SegVolFile mri/aseg.mgz",
        "Excluding Cortical Gray and White Matter",
        "ExcludeSegId 0 2 3 41 42",
        f"VoxelVolume_mm3 {voxel_volume:.7g}",
        *_described(_ASEG_COLUMNS),
        f"NRows {len(ROWS)}",
        f"NTableCols {len(_ASEG_COLUMNS)}",
        f"ColHeaders  {' '.join(_ASEG_COLUMNS)}",
    ]
    rows = (
        f"{place:3} {index:3} {counts[index]:9} {counts[index] * voxel_volume:10.1f}  {NAMES[index]:30}"
        + f" {UNMEASURED:>10}" * len(_INTENSITIES)
        for place, index in enumerate(ROWS, 1)
    )
    return _text(header, rows)


def aparc_stats(
    origin: Iterable[str], side: str, measures: Measures, regions: Mapping[str, Measures], whole: Measures
) -> str:
    """An unknown measure of the header is left out, as `freesurfer-stats` takes only digits there."""
    header = [
        "Table of FreeSurfer cortical parcellation anatomical statistics ",
        "",
        *origin,
        "anatomy_type surface",
        f"hemi {side}",
        *(f"Measure Cortex, {line.format(whole[x])}" for x, line in _OF_HEMISPHERE.items() if whole[x] is not None),
        *(_measure(name, measures[name]) for name in _IN_APARC if measures[name] is not None),
        f"NTableCols {len(_APARC_COLUMNS)}",
        *_described(_APARC_COLUMNS),
        f"ColHeaders {' '.join(_APARC_COLUMNS)}",
    ]
    decimals = {column: 3 * column.startswith("Thick") for column in list(_APARC_COLUMNS)[1:]}
    rows = (
        f"{name:30}" + "".join(f" {_number(row.get(column), places):>8}" for column, places in decimals.items())
        for name, row in regions.items()
    )
    return _text(header, rows)
