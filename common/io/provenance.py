"""Where a result came from: the content of its `_dseg.json`."""

import hashlib
import json
import math
import os
import zlib
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import Any, cast
from zipfile import BadZipFile

import numpy as np

from .. import __version__
from ..core.segmentation import Segmentation
from ..core.totals import total_volumes
from ..errors import InputError
from .archive import open_file
from .read import read_scan, source_files

FORMAT_VERSION = 1
_PACKAGES = ("monai", "nibabel", "numpy", "torch")


def file_checksum(path: Path) -> str:
    """SHA-256 in hexadecimal, also of a file in a zip: a series keeps its checksum when it is unpacked."""
    with path.open("rb") if path.is_file() else open_file(path) as file:
        return hashlib.file_digest(cast(BufferedReader, file), "sha256").hexdigest()


def scan_checksum(path: Path) -> str:
    """SHA-256 of a scan's file. For a scan of several files it is that of their sorted checksums, a line each."""
    try:
        checksums = sorted(map(file_checksum, source_files(path)))
    except (OSError, EOFError, BadZipFile, zlib.error) as error:
        read_scan(path)  # the reader can say better what is wrong
        raise InputError(path, f"cannot be read: {getattr(error, 'strerror', error)}") from error
    return checksums[0] if len(checksums) == 1 else hashlib.sha256("\n".join(checksums).encode()).hexdigest()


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
    names = [label.name for label in result.table]
    labels = {
        label.name if names.count(label.name) == 1 else f"{label.name} ({label.index})": result.volumes[label.index]
        for label in result.table
    }
    told = {"contrast": result.contrast, "runtime": result.runtime}
    scores = {name: round(float(score), 3) if math.isfinite(score) else None for name, score in result.scores.items()}
    return {
        "format_version": FORMAT_VERSION,
        **method,
        **{key: value for key, value in told.items() if value},
        "versions": _versions(),
        "input": {"name": Path(os.path.abspath(path)).name, "sha256": checksum},  # noqa: PTH100 (a link keeps its name)
        "qc": {
            "status": "doubtful" if result.doubts else "ok",
            "reasons": list(result.doubts),
            "notes": [*result.scan.notes, *result.notes],
            "measures": {key: float(value) if math.isfinite(value) else None for key, value in result.measures.items()},
            **({"scores": scores} if scores else {}),
        },
        "volumes_mm3": {
            "brain_mask": round(int(np.count_nonzero(result.brain_mask)) * result.scan.voxel_volume, 3),
            "groups": {name: round(volume, 3) for name, volume in result.group_volumes.items()},
            "totals": {each.name: round(each.total, 3) for each in total_volumes(result)},
            "labels": {name: round(volume, 3) for name, volume in labels.items()},
        },
    }


def read_record(path: Path) -> dict[str, Any] | None:
    """The record in a `_dseg.json`. None if the file is missing or damaged, or is not one of this format."""
    try:
        record = json.loads(path.read_bytes())
        method_id(record)
        parts = (record["input"]["sha256"], record["qc"]["reasons"], record["volumes_mm3"]["labels"], record["files"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return record if record.get("format_version") == FORMAT_VERSION and None not in parts else None


def encode_json(content: Any) -> bytes:
    """Indented, strict JSON."""
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()
