"""The arrays of a MATLAB file."""

from pathlib import Path

import numpy as np

from brainbundles.errors import InputError

_SMALLEST_SIDE = 16
_NAMES = (("magnitude", "mag"), ("phase", "ph"))


def read_matlab(path: Path) -> list[np.ndarray]:
    """The one complex image, or else the magnitude and the phase, with MATLAB's order of axes."""
    numbers = {name: array for name, array in _variables(path).items() if array.dtype.kind in "iufc" and array.ndim > 1}
    images = {name: array for name, array in numbers.items() if min(array.shape[:2]) >= _SMALLEST_SIDE}
    complex_names = [name for name, array in images.items() if array.dtype.kind == "c"]
    if len(complex_names) > 1:
        raise InputError(path, f"holds several complex arrays ({', '.join(complex_names)}); save one series a file")
    if complex_names:
        return [images[complex_names[0]]]
    parts = [[array for name, array in images.items() if name.split("/")[-1].lower() in known] for known in _NAMES]
    if any(len(part) != 1 for part in parts):
        cause = f"holds no DENSE series among its images ({', '.join(images) or 'none'})"
        raise InputError(path, f"{cause}; save one complex array, or two named magnitude and phase")
    return [part[0] for part in parts]


def _variables(path: Path) -> dict[str, np.ndarray]:
    """The fields of structures too, as `structure/field`."""
    import h5py
    from scipy.io import loadmat

    found = {}

    def from_hdf5(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            array = np.asarray(item).T
            found[name] = array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    def from_version_5(name: str, item: object) -> None:
        if isinstance(item, np.ndarray) and item.dtype.names and item.size == 1:
            for field in item.dtype.names:
                from_version_5(f"{name}/{field}", item[field].item())
        elif isinstance(item, np.ndarray):
            found[name] = item

    if h5py.is_hdf5(path):  # MATLAB's version 7.3
        with h5py.File(path, "r") as file:
            file.visititems(from_hdf5)
    else:
        for name, item in loadmat(path).items():
            from_version_5(name, item)
    return found
