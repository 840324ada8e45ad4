"""MINC 1 (netCDF) and MINC 2 (HDF5)."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import numpy as np
from nibabel.minc1 import Minc1File
from nibabel.minc2 import Minc2File

from ...errors import InputError
from .lazy_image import RGB, LazyImage, is_gzip, open_bytes, unpacks_past

MAX_UNPACKED = 512 << 20  # The libraries need a .mnc.gz whole, in memory, before they tell its size.


def open_minc(path: Path) -> LazyImage:
    """The spatial axes are in nibabel's order, slowest first."""
    with open_bytes(path) as file:
        if is_gzip(path) and unpacks_past(file, MAX_UNPACKED):
            raise InputError(path, f"is too large: it unpacks to over {MAX_UNPACKED >> 20} MiB; unpack it first")
    with _opened(path) as (minc, axes):
        sides, dtype, affine = minc.get_data_shape(), minc.get_data_dtype(), minc.get_affine()
    order = sorted(range(len(axes)), key=lambda axis: not axes[axis].endswith("space"))

    def load() -> np.ndarray:
        with _opened(path) as (minc, _):
            return np.array(minc.get_scaled_data()).transpose(order)

    shape = tuple(int(sides[axis]) for axis in order)
    return LazyImage(shape, RGB if "vector_dimension" in axes else dtype, affine, load, (path,))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Minc1File, list[str]]]:
    """nibabel's view of the file, and the names of its axes. `nibabel.load` would read MINC 1's voxels at once."""
    with open_bytes(path) as file:
        magic = file.read(4)
        file.seek(0)
        source = BytesIO(file.read()) if is_gzip(path) else str(path)
    if magic == b"\x89HDF":
        import h5py

        with h5py.File(source, "r") as hdf:
            names = hdf["minc-2.0/image/0/image"].attrs["dimorder"].decode().split(",")
            minc = Minc2File(hdf)
            yield minc, names[: len(minc.get_data_shape())]
    elif magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        try:
            cdf = netcdf_file(source)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # Or the half-opened file warns whenever it is collected.
            raise
        with cdf:
            yield Minc1File(cdf), list(cdf.variables["image"].dimensions)
    else:
        raise InputError(path, "is damaged or not an image: it has no MINC header; copy or convert it again")
