"""Segment one scan from Python."""

import threading
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage

from .bundle import open_bundle
from .bundle.settings import RUN_IDS
from .core.segmentation import Segmentation
from .errors import InputError, UsageError

_one_bundle_at_a_time = threading.Lock()


def segment(
    scan: str | PathLike[str] | SpatialImage, bundle: str | PathLike[str] = "slant", **settings: Any
) -> Segmentation:
    """Segment a scan, given by its path or as a nibabel image, as `brainbundles run` does, but write no result.

    `bundle` is a shipped bundle's name or any bundle's folder, and `settings` override ids of its inference config.
    A scan that cannot be used raises `InputError`, and a wrong bundle or setting `UsageError`. A doubtful result is
    returned: look at its `doubts`.
    """
    if unused := sorted(settings.keys() & (RUN_IDS - {"checkpoint", "device", "device_name"})):
        raise UsageError(f"segment() takes one scan and writes nothing, so '{unused[0]}' has no meaning for it")
    if isinstance(scan, str | PathLike):
        return _segment_file(Path(scan), bundle, settings)
    if not isinstance(scan, SpatialImage):
        raise UsageError(f"segment() takes a path or a nibabel image, not a {type(scan).__name__}")
    name = Path(scan.get_filename() or "<image>")
    if scan.affine is None:
        raise InputError(name, "has no affine, so its orientation and voxel size are unknown; give it one")
    # By way of a file, an image meets the same checks and conversions as any other scan.
    with TemporaryDirectory(prefix="brainbundles-") as folder:
        path = Path(folder, "image.nii")
        _as_nifti(scan).to_filename(path)
        try:
            result = _segment_file(path, bundle, settings)
        except InputError as error:
            if error.path != str(path):
                raise
            raise InputError(name, error.cause) from error
    return replace(result, scan=replace(result.scan, path=name))


def _as_nifti(image: SpatialImage) -> nib.Nifti1Image:
    """A copy that is saved without rounding, whatever data type the header of `image` names."""
    data = np.asanyarray(image.dataobj)
    if data.dtype == bool or data.dtype == np.float16:
        data = data.astype(np.float32)
    if isinstance(image, nib.Nifti1Pair):  # its header has the units, and both transforms
        kind = nib.Nifti2Image if isinstance(image.header, nib.Nifti2Header) else nib.Nifti1Image
        return kind(data, image.affine, image.header, dtype=data.dtype)
    return nib.Nifti2Image(data, image.affine, dtype=data.dtype)


def _segment_file(path: Path, bundle: str | PathLike[str], settings: dict[str, Any]) -> Segmentation:
    with _one_bundle_at_a_time, open_bundle(bundle, ["inference"], settings) as parser:
        from .engine.pipeline import Pipeline

        return Pipeline.of(parser)(path)
