"""NIfTI's two transforms, the sform and the qform. nibabel follows the sform, and ITK often the qform."""

import numpy as np
from nibabel import Nifti1Header
from nibabel.affines import from_matvec, voxel_sizes
from nibabel.spatialimages import HeaderDataError

from .lazy_image import LPS_TO_RAS, in_millimetres, spans_space

_FIELDS = (
    *("sform_code", "srow_x", "srow_y", "srow_z"),
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)


def copy_forms(source: Nifti1Header, target: Nifti1Header) -> None:
    """Give `target` the very numbers that place `source`, so that any program places the two alike."""
    for name in _FIELDS:
        target[name] = source[name]
    target["pixdim"][:4] = source["pixdim"][:4]
    target["xyzt_units"] = {"m": 1, "mm": 2, "um": 3}[unit_of(source)]


def unit_of(header: Nifti1Header) -> str:
    return {1: "m", 3: "um"}.get(int(header["xyzt_units"]) & 7, "mm")


def itk_affine(affine: np.ndarray, header: Nifti1Header | None) -> np.ndarray | None:
    """Where ITK 5 places an image that we place at `affine`, in RAS+ mm. None if that is the same place.

    ITK holds no shear, and sets the slices of a tilted series upright. Of a NIfTI header it takes the sform only if
    that has no shear and is the scanner's or the only form, and it takes the voxel size from `pixdim`.
    """
    axes = affine[:3, :3] / voxel_sizes(affine)
    is_sheared = np.abs(axes @ axes.T - np.eye(3)).max() > 1e-4
    if is_sheared:
        square, triangle = np.linalg.qr(axes)
        axes = square * np.sign(np.diag(triangle))
    seen = from_matvec(axes * voxel_sizes(affine), affine[:3, 3])
    if header is not None:
        unit, sizes = unit_of(header), np.diag([*header["pixdim"][1:4], 1.0])
        if not header["sform_code"] and not header["qform_code"]:
            seen = in_millimetres(LPS_TO_RAS @ sizes, unit)[0]
        elif header["qform_code"] and (is_sheared or header["sform_code"] != 1):
            try:
                seen = in_millimetres(header.get_qform(), unit)[0]
            except (ValueError, HeaderDataError):
                return None
        else:
            seen = from_matvec(axes * voxel_sizes(in_millimetres(sizes, unit)[0]), affine[:3, 3])
    return seen if spans_space(seen) and not np.allclose(seen, affine, rtol=0, atol=1e-4) else None
