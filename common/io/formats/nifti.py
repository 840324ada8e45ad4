"""NIfTI-1 and 2, Analyze and MGH: a fixed header, then the voxels."""

import logging
import math
from contextlib import suppress
from functools import partial
from io import BytesIO, IOBase
from itertools import product
from pathlib import Path
from typing import cast

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.freesurfer.mghformat import MGHHeader
from nibabel.spatialimages import HeaderDataError
from nibabel.volumeutils import array_from_file

from ...core.findings import Finding
from ...errors import InputError
from .file_kinds import MATLAB, PAIR_HEADER, PAIR_VOXELS, companion, split_name
from .lazy_image import NO_ORIENTATION, LazyImage, in_millimetres, is_gzip, open_bytes, spans_space
from .sform_qform import unit_of

# nibabel prints each repair that it makes to a header; the ones that matter become notes instead.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)
_MGH_HEADER_BYTES = 90
_GZIP_RATIO = 1032  # the most that deflate can pack


def open_nifti(path: Path) -> LazyImage:
    """A single NIfTI file, or the header of a NIfTI or Analyze pair."""
    with open_bytes(path) as file:
        block = file.read(nib.Nifti2Header.sizeof_hdr)
    paired = split_name(path)[1] in PAIR_HEADER
    kinds: list[type[nib.Spm2AnalyzeHeader | nib.Nifti1Header]] = [
        nib.Nifti1Header,
        nib.Nifti2Header,
        *([nib.Spm2AnalyzeHeader] if paired else []),
    ]
    kind = next((kind for kind in kinds if kind.may_contain_header(block)), None)
    if kind is None:
        raise InputError(
            path, "is damaged or not an image: it has no NIfTI or Analyze header; copy or convert it again"
        )
    header = kind(block[: kind.sizeof_hdr], check=False)
    sized = bool(np.all(header["pixdim"][1:4] != 0))
    header.check_fix(logger=_SILENT)

    voxels = companion(path, PAIR_VOXELS) if paired else path
    if voxels is None:
        raise InputError(path, "is a header without its voxels; put the .img file of the same name beside it")
    files = [path, voxels] if paired else [path]
    if isinstance(header, nib.Nifti1Header):
        affine, notes = _nifti_affine(header)
    else:
        affine, notes = header.get_best_affine(), (NO_ORIENTATION,)
        if matrix := companion(path, MATLAB):
            files.append(matrix)
            with suppress(ValueError):  # It holds no affine: FSL's text matrices share SPM's extension.
                parts = {"header": header.binaryblock, "image": b"", "mat": matrix.read_bytes().ljust(128)}
                file_map = nib.Spm2AnalyzeImage.make_file_map({name: BytesIO(part) for name, part in parts.items()})
                affine, notes = nib.Spm2AnalyzeImage.from_file_map(file_map).affine, ()
    if not sized and not (isinstance(header, nib.Nifti1Header) and header["sform_code"]):
        notes += (Finding("no_voxel_size", "the header gives no voxel size, so 1 mm is assumed"),)

    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    offset = header.get_data_offset() or (0 if paired else kind.sizeof_hdr + 4)
    slope, intercept = header.get_slope_inter()
    load = partial(_load, voxels, shape, dtype, offset)
    own = header if isinstance(header, nib.Nifti1Header) else None
    return LazyImage(shape, dtype, affine, load, tuple(files), notes, slope or 1.0, intercept or 0.0, own)


def open_mgh(path: Path) -> LazyImage:
    """FreeSurfer's MGH or MGZ. The scan parameters after the voxels are not read."""
    with open_bytes(path) as file:
        block = file.read(_MGH_HEADER_BYTES)
    if len(block) < _MGH_HEADER_BYTES or block[:4] != b"\0\0\0\1":
        raise InputError(path, "is damaged or not an image: it has no MGH header; copy or convert it again")
    header = MGHHeader(block)
    shape, dtype = tuple(int(side) for side in header.get_data_shape()), header.get_data_dtype()
    oriented = block[28:30] != b"\0\0"  # goodRASFlag, which nibabel overwrites.
    load = partial(_load, path, shape, dtype, header.get_data_offset())
    return LazyImage(shape, dtype, header.get_affine(), load, (path,), () if oriented else (NO_ORIENTATION,))


def _load(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int) -> np.ndarray:
    # nibabel fills all the memory that a header claims before it sees that the file is short.
    if math.prod(map(int, shape)) * dtype.itemsize > path.stat().st_size * (_GZIP_RATIO if is_gzip(path) else 1):
        raise EOFError("it is too short for its voxels")
    with open_bytes(path, verify=True) as file:
        return array_from_file(shape, dtype, cast(IOBase, file), offset, mmap=False)


def _nifti_affine(header: nib.Nifti1Header) -> tuple[np.ndarray, tuple[Finding, ...]]:
    """The sform, else the qform, else the voxel sizes alone: nibabel's order."""
    sform, _ = header.get_sform(coded=True)
    try:
        qform, _ = header.get_qform(coded=True)
    except (ValueError, HeaderDataError):
        qform = np.zeros((4, 4))
    unit = unit_of(header)
    forms = [form for form in (sform, qform) if form is not None]
    usable = [in_millimetres(form, unit) for form in forms if spans_space(form)]
    if not forms:
        affine, notes = in_millimetres(header.get_base_affine(), unit)
        return affine, (NO_ORIENTATION, *notes)
    if not usable:
        return forms[0], ()
    affine, notes = usable[0]
    if not spans_space(forms[0]):
        notes += (Finding("forms", "the header's sform is not valid, so its qform was used"),)
    elif len(usable) == 2:
        other = usable[1][0]
        sides = (*header.get_data_shape(), 1, 1)[:3]
        corners = np.array([(*corner, 1) for corner in product(*((0, side - 1) for side in sides))])
        apart = np.linalg.norm(corners @ (affine - other).T, axis=1).max()
        code, how = "forms", f"differ by up to {apart:.1f} mm" * bool(apart > 0.5)
        if np.linalg.det(affine) * np.linalg.det(other) < 0:
            code, how = "mirrored_forms", "are mirror images"
        elif abs(voxel_sizes(affine).prod() / voxel_sizes(other).prod() - 1) > 0.02:
            code, how = "scaled_forms", "give different voxel sizes"
        notes += (Finding(code, f"the header's sform and qform {how}; the sform was used"),) if how else ()
    return affine, notes
