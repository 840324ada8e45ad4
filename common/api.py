"""Segment one scan from Python."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from .bundle import open_bundle
from .bundle.settings import RUN_IDS
from .core.segmentation import Segmentation
from .errors import InputError, UsageError
from .io.inputs import find_scans
from .io.search.contrasts import T1, parse_contrasts

_one_bundle_at_a_time = threading.Lock()


def segment(
    scan: str | PathLike[str] | SpatialImage, bundle: str | PathLike[str] = "slant", **settings: Any
) -> Segmentation:
    """Segment a scan, given by its path or as a nibabel image, as `brainbundles run` does, but write no result.

    `bundle` is a shipped bundle's name or any bundle's folder, and `settings` override ids of its inference config.
    A scan that cannot be used raises `InputError`, and a wrong bundle or setting `UsageError`. A doubtful result is
    returned: look at its `doubts`. Its `save(output_dir)` writes what a run would, and returns the report's path.
    """
    if unused := sorted(settings.keys() & (RUN_IDS - {"checkpoint", "device", "device_name"})):
        raise UsageError(f"segment() takes one scan and writes nothing, so '{unused[0]}' has no meaning for it")
    with _as_file(scan) as path, _one_bundle_at_a_time, open_bundle(bundle, ["inference"], settings) as parser:
        from .engine.pipeline import Pipeline

        pipeline, wanted = Pipeline.of(parser), parse_contrasts(parser.get("contrast") or T1)
        if path.is_dir() and T1 not in wanted and len(found := find_scans(path, contrasts=wanted)) == 1:
            path = found[0].path  # Left to itself, the reader takes a study's T1.
        result = pipeline.measure(bare := pipeline.segment(path))
    if isinstance(scan, SpatialImage):
        result = replace(result, scan=replace(result.scan, path=Path(scan.get_filename() or "<image>")))
    save = partial(_save, scan if isinstance(scan, SpatialImage) else path.absolute(), bundle, settings, bare)
    # A pool of processes pickles the result, and nothing of the bundle's `scripts` can be imported once it is closed.
    files: dict[str, Any] = {suffix: each for suffix, each in result.files.items() if not callable(each)}
    return replace(result, sections=(), files=files, attributes=_without_scripts(result.attributes) | {"save": save})


def _without_scripts(value: Any) -> Any:
    """`value`, with a plain namespace for each dataclass of a bundle's own."""
    if is_dataclass(value) and type(value).__module__.startswith("scripts."):
        return SimpleNamespace(**_without_scripts(vars(value)))
    if isinstance(value, dict):
        return {key: _without_scripts(item) for key, item in value.items()}
    return list(map(_without_scripts, value)) if isinstance(value, list) else value


def _save(
    scan: Path | SpatialImage, bundle: Any, settings: dict[str, Any], bare: Segmentation, output_dir: Any
) -> Path:
    with _as_file(scan) as path, _one_bundle_at_a_time:
        with open_bundle(bundle, ["inference"], settings | {"input": [path], "output_dir": output_dir}) as parser:
            evaluator = parser.get_parsed_content("evaluator")
            source, *_ = evaluator.find(())[0]
            outcome = evaluator.job(source, replace(bare, source=source))
            evaluator.conclude([outcome], [], ())
        if outcome.status == "failed":
            raise InputError(path, outcome.reasons[0])
    return evaluator.writer.path(source, "report.html")


@contextmanager
def _as_file(scan: str | PathLike[str] | SpatialImage) -> Iterator[Path]:
    """By way of a file, an image meets the same checks and conversions as any other scan."""
    if isinstance(scan, str | PathLike):
        yield Path(scan)
        return
    if not isinstance(scan, SpatialImage):
        raise UsageError(f"segment() takes a path or a nibabel image, not a {type(scan).__name__}")
    name = scan.get_filename() or "<image>"
    if scan.affine is None:
        raise InputError(name, "has no affine, so its orientation and voxel size are unknown; give it one")
    with TemporaryDirectory(prefix="brainbundles-") as folder:
        _as_nifti(scan).to_filename(path := Path(folder, f"{Path(name).name.partition('.')[0].strip('<>')}.nii"))
        try:
            yield path
        except InputError as error:
            if error.path != str(path):
                raise
            raise InputError(name, error.cause) from error


def _as_nifti(image: SpatialImage) -> nib.Nifti1Image:
    """A copy that is saved without rounding, whatever data type the header of `image` names."""
    data = np.asanyarray(image.dataobj)
    if data.dtype == bool or data.dtype == np.float16:
        data = data.astype(np.float32)
    if isinstance(image, nib.Nifti1Pair):  # its header has the units, and both transforms
        kind = nib.Nifti2Image if isinstance(image.header, nib.Nifti2Header) else nib.Nifti1Image
        return kind(data, image.affine, image.header, dtype=data.dtype)
    return nib.Nifti2Image(data, image.affine, dtype=data.dtype)
