"""MINC 1 (netCDF) and MINC 2 (HDF5)."""

from io import BytesIO
from pathlib import Path

from nibabel.minc1 import Minc1File
from nibabel.minc2 import Minc2File

from ...errors import InputError
from .lazy_image import RGB, LazyImage, is_gzip, open_bytes

MAX_UNPACKED = 512 << 20  # The libraries need the file whole, in memory, before they tell its size.


def open_minc(path: Path) -> LazyImage:
    """The spatial axes are in nibabel's order, slowest first. `nibabel.load` would hide which axis is time."""
    with open_bytes(path) as file:
        content = file.read(MAX_UNPACKED if is_gzip(path) else -1)
        if file.read(1):
            raise InputError(path, f"is too large: it unpacks to over {MAX_UNPACKED >> 20} MiB; unpack it first")
    minc: Minc1File
    if content.startswith(b"\x89HDF"):
        import h5py

        minc = Minc2File(hdf := h5py.File(BytesIO(content), "r"))
        axes = hdf["minc-2.0/image/0/image"].attrs["dimorder"].decode().split(",")
    elif content.startswith(b"CDF"):
        from scipy.io import netcdf_file

        minc = Minc1File(cdf := netcdf_file(BytesIO(content)))
        axes = cdf.variables["image"].dimensions
    else:
        raise InputError(path, "is damaged or not an image: it has no MINC header; copy or convert it again")
    sides, dtype = minc.get_data_shape(), RGB if "vector_dimension" in axes else minc.get_data_dtype()
    order = sorted(range(len(sides)), key=lambda axis: not axes[axis].endswith("space"))
    shape = tuple(int(sides[axis]) for axis in order)
    return LazyImage(shape, dtype, minc.get_affine(), lambda: minc.get_scaled_data().transpose(order), (path,))
