"""Read a scan."""

from os import PathLike
from pathlib import Path

import nibabel as nib
import numpy as np

from ..errors import InputError
from ..scan import Scan


def read_volume(path: str | PathLike[str]) -> Scan:
    path = Path(path)
    if not path.exists():
        raise InputError(path, "no such file or folder; check the path")
    try:
        image = nib.squeeze_image(nib.load(path))
        data = np.nan_to_num(image.get_fdata(dtype=np.float32), posinf=0, neginf=0)
    except Exception as error:
        raise InputError(path, "is damaged or not an image; copy or convert it again") from error
    if data.ndim != 3:
        raise InputError(path, "is not a 3D image; give the whole volume")
    return Scan(path, data, np.array(image.affine, dtype=float))


def read_scan(path: str | PathLike[str]) -> Scan:
    scan = read_volume(path)
    if scan.data.min() == scan.data.max():
        raise InputError(path, "is blank; convert it again")
    return scan


def read_labels(path: str | PathLike[str]) -> Scan:
    scan = read_volume(path)
    return Scan(scan.path, np.rint(scan.data).astype(np.int32), scan.affine)


def source_files(path: str | PathLike[str]) -> list[Path]:
    return [Path(path)]
