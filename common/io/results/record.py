"""Where a result came from: the content of its `_dseg.json`."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...core.findings import Finding, code_of
from ...core.segmentation import Segmentation, joined
from ..checksums import file_checksum
from ..search.identifying_names import written_name

FORMAT_VERSION = 1
_PACKAGES = ("monai", "nibabel", "numpy", "torch")


def recorded_setting(value: Any) -> Any:
    """A setting as JSON holds it. A file goes by its name and checksum, since it is its content that matters."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): recorded_setting(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [recorded_setting(item) for item in value]
    if isinstance(value, str | os.PathLike) and Path(value).suffix and os.path.isfile(value):  # noqa: PTH113
        return {"name": Path(value).name, "sha256": file_checksum(Path(value))}
    is_plain = value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)


def method_id(record: Mapping[str, Any]) -> str:
    """Twelve characters that are equal for results of the same bundle version, weights and settings."""
    bundle = record["bundle"]
    method = [bundle["name"], bundle["version"], record["weights"]["sha256"], record["settings"]]
    method += [other["sha256"] for other in record["weights"].get("others", ())]
    return hashlib.sha256(json.dumps(method, sort_keys=True).encode()).hexdigest()[:12]


@cache
def _versions() -> dict[str, str]:
    return {"brainbundles": __version__} | {name: str(import_module(name).__version__) for name in _PACKAGES}


def make_record(method: Mapping[str, Any], path: Path, checksum: str, result: Segmentation) -> dict[str, Any]:
    """The record of `result`, which `method` (its `bundle`, `weights` and `settings`) made of the scan at `path`."""
    told = {"contrast": result.contrast, "runtime": result.runtime}
    scores = {name: round(float(score), 3) if math.isfinite(score) else None for name, score in result.scores.items()}
    record = {
        "format_version": FORMAT_VERSION,
        **method,
        **{key: value for key, value in told.items() if value},
        "versions": _versions(),
        "input": {"name": written_name(path), "sha256": checksum},
        "qc": {
            "status": "doubtful" if result.doubts else "ok",
            "reasons": list(result.doubts),
            "codes": [code_of(doubt) for doubt in result.doubts],
            "notes": [*result.scan.notes, *result.notes],
            "measures": {key: float(value) if math.isfinite(value) else None for key, value in result.measures.items()},
            **({"scores": scores} if scores else {}),
        },
        "volumes_mm3": {
            "brain_mask": round(int(np.count_nonzero(result.brain_mask)) * result.scan.voxel_volume, 3),
            "groups": {name: round(volume, 3) for name, volume in result.group_volumes.items()},
            "totals": {name: round(volume, 3) for name, volume in result.totals.items()},
            "labels": {name: round(volume, 3) for name, volume in result.volumes_by_name.items()},
        },
    }
    return joined(record, {**result.entries, "columns": result.columns})


def before_measuring(result: Segmentation) -> dict[str, Any] | None:
    """What `restored` needs besides the record and the files. None if the result has more than they can hold."""
    if type(result) is not Segmentation or result.unmerged or result.sections or result.attributes:
        return None
    if result.denoised is not None:
        return None
    findings = {part: [[code_of(each), each] for each in getattr(result, part)] for part in ("doubts", "notes")}
    return findings | {part: getattr(result, part) for part in ("columns", "entries")} | {"files": [*result.files]}


def restored(record: Mapping[str, Any], bare: Segmentation) -> Segmentation:
    """A result as it was before the steps of `measuring`, from its `bare` images, table and files."""
    parts, qc = record["before_measuring"] | {"files": bare.files}, record["qc"]
    parts |= {part: tuple(Finding(*each) for each in parts[part]) for part in ("doubts", "notes")}
    for part in ("measures", "scores"):
        parts[part] = {name: math.nan if x is None else x for name, x in qc.get(part, {}).items()}
    return replace(bare, contrast=record.get("contrast"), runtime=record["runtime"], **parts)


def read_record(path: Path) -> dict[str, Any] | None:
    """The record in a `_dseg.json`. None if the file is missing or damaged, or is not one of this format."""
    try:
        record = json.loads(path.read_bytes())
        method_id(record)
        parts = (record["input"]["sha256"], record["qc"]["reasons"], record["volumes_mm3"]["labels"], record["files"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    if record.get("format_version") != FORMAT_VERSION or None in parts:
        return None
    return record if "columns" in record else record | {"columns": _columns_until_0_2(record)}


def _columns_until_0_2(record: Mapping[str, Any]) -> dict[str, Any]:
    """Up to version 0.2.0, a record did not list what it adds to the cohort's table."""
    columns = {name: mm3 for name, mm3 in record["volumes_mm3"].items() if name == "intracranial"}
    means = {name: mean for part in record.get("thickness_mm", {}).values() for name, mean in part.items()}
    return columns | {f"{name} (thickness)": mean for name, mean in means.items()}


def encode_json(content: Any) -> bytes:
    """Indented, strict JSON."""
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()
