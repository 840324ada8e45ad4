"""Label maps and other volumes as NIfTI files, with the same bytes for the same content.

The header's description holds a stamp, `INPUT VOXELS DESC`: the start of the input's SHA-256, a CRC-32 of the voxels
and the bundle. With it an image says by itself whose it is and whether someone has corrected it since.
"""

import gzip
import re
import zlib
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import nibabel as nib
import numpy as np

from ...core.scan import Scan
from ...core.voxels import in_order
from .sform_qform import copy_forms

_TOLERANCE_MM = 1e-3


@dataclass(frozen=True)
class Stamp:
    """The input and bundle of an image, shortened to fit its header. Both are empty for another program's image."""

    source: str = ""
    bundle: str = ""
    is_edited: bool = False

    @classmethod
    def of(cls, checksum: str, desc: str) -> "Stamp":
        return cls(checksum[:32], desc.encode("ascii", "replace").decode()[:37])


def encode_labels(
    labels: np.ndarray, affine: np.ndarray, largest: int, stamp: Stamp, like: Scan | None = None
) -> bytes:
    """A `.nii.gz` of the smallest integer type that holds the id `largest`. `affine` is in RAS+ millimetres.

    With `like`, the scan whose grid that is, the file overlays that scan in ITK as well as in nibabel.
    """
    voxels = in_order(labels, "F", np.min_scalar_type(max(largest, int(labels.max()))))
    return _encode(voxels, affine, stamp, like)


def encode_volume(volume: np.ndarray, affine: np.ndarray, stamp: Stamp, like: Scan | None = None) -> bytes:
    """A `.nii.gz` of float32. See `encode_labels`."""
    return _encode(in_order(volume, "F", np.float32), affine, stamp, like)


def _encode(voxels: np.ndarray, affine: np.ndarray, stamp: Stamp, like: Scan | None) -> bytes:
    fits_nifti1 = max(voxels.shape) < 2**15 and np.abs(affine.astype(np.float32) - affine).max() < _TOLERANCE_MM
    image = (nib.Nifti1Image if fits_nifti1 else nib.Nifti2Image)(voxels, None, dtype=voxels.dtype)
    header = image.header
    header.set_sform(affine, code="scanner")
    header.set_qform(affine, code="scanner")
    if not np.allclose(header.get_qform(), affine, rtol=0, atol=_TOLERANCE_MM):  # a qform cannot hold shear
        header["qform_code"] = 0
    header.set_xyzt_units("mm")
    if like and like.header is not None:
        copy_forms(like.header, header)
    elif like and like.itk_affine is not None:
        header.set_qform(like.itk_affine, code="scanner")
    header["descrip"] = f"{stamp.source} {zlib.crc32(voxels.T.data):08x} {stamp.bundle}"
    with gzip.GzipFile(fileobj=(packed := BytesIO()), mode="wb", compresslevel=1, mtime=0) as stream:
        image.to_stream(stream)  # slice by slice: a copy of a fine scan's map would take 0.4 GB
    return packed.getvalue()


def read_stamp(path: Path) -> Stamp | None:
    """The stamp of a `.nii.gz`. None if the file is missing or damaged, so that replacing it loses nothing."""
    try:
        content = gzip.decompress(path.read_bytes())
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error):
        return None
    for kind in (nib.Nifti1Header, nib.Nifti2Header):
        if kind.may_contain_header(content[: kind.sizeof_hdr]):
            header = kind(content[: kind.sizeof_hdr], check=False)
            found = re.fullmatch(r"(\w{32}) ([0-9a-f]{8}) (.+)", header["descrip"].item().decode("ascii", "replace"))
            if found:
                voxels = memoryview(content)[header.get_data_offset() :]
                return Stamp(found[1], found[3], is_edited=zlib.crc32(voxels) != int(found[2], 16))
    return Stamp() if content else None
