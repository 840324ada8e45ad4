"""Label maps as NIfTI files, with the same bytes for the same content."""

import gzip
import zlib
from pathlib import Path

import nibabel as nib
import numpy as np

_TOLERANCE_MM = 1e-3
_HEADER_BYTES = 540  # of NIfTI-2, the longer one


def encode_labels(labels: np.ndarray, affine: np.ndarray, largest: int, description: str) -> bytes:
    """A `.nii.gz` of the smallest integer type that holds the id `largest`. `affine` is in RAS+ millimetres."""
    dtype = np.min_scalar_type(max(largest, int(labels.max())))
    fits_nifti1 = max(labels.shape) < 2**15 and np.abs(affine.astype(np.float32) - affine).max() < _TOLERANCE_MM
    image = (nib.Nifti1Image if fits_nifti1 else nib.Nifti2Image)(labels.astype(dtype, copy=False), None, dtype=dtype)
    header = image.header
    header.set_sform(affine, code="scanner")
    header.set_qform(affine, code="scanner")
    if not np.allclose(header.get_qform(), affine, rtol=0, atol=_TOLERANCE_MM):  # a qform cannot hold shear
        header["qform_code"] = 0
    header.set_xyzt_units("mm")
    header["descrip"] = description.encode("ascii", "replace")[:79]
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)


def read_description(path: Path) -> str | None:
    """The description in a `.nii.gz`, empty if it has none. None if the file is missing or damaged."""
    try:
        with gzip.open(path) as file:
            block = file.read(_HEADER_BYTES)
            while file.read(1 << 20):  # the checksum is at the end
                pass
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error):
        return None
    for kind in (nib.Nifti1Header, nib.Nifti2Header):
        if kind.may_contain_header(block):
            return kind(block[: kind.sizeof_hdr], check=False)["descrip"].item().decode("ascii", "replace")
    return "" if block else None
