"""An image of which only the header has been read: what each format's module hands to `read`."""

import gzip
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

import numpy as np
from nibabel import Nifti1Header

from ...core.findings import Finding
from ...core.scan import Visit

MIN_SLICES = 8
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])
NO_ORIENTATION = Finding("no_orientation", "the file does not store its orientation, so left and right are assumed")


@dataclass(frozen=True)
class LazyImage:
    """`load()` gives an array of `shape`, spatial axes first, whose values mean `slope * value + intercept`.

    `affine` is in RAS+ mm. `files` are those whose bytes make the image. Colour has the `dtype` `RGB`.
    Only NIfTI has a `header`, and only DICOM tells of the `visit`.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    affine: np.ndarray
    load: Callable[[], np.ndarray]
    files: tuple[Path, ...]
    notes: tuple[Finding, ...] = ()
    slope: float = 1.0
    intercept: float = 0.0
    header: Nifti1Header | None = None
    visit: Visit = field(default_factory=Visit)


def spans_space(affine: np.ndarray) -> bool:
    """Whether the affine is finite and its three voxel axes are independent, at any scale."""
    axes = affine[:3, :3]
    return bool(np.isfinite(affine).all() and abs(np.linalg.det(axes)) > 1e-3 * np.linalg.norm(axes, axis=0).prod())


def in_millimetres(affine: np.ndarray, unit: str) -> tuple[np.ndarray, tuple[Finding, ...]]:
    """The affine converted from the unit of length that the header names, and a note if that is not mm."""
    names = {"m": "metres", "meter": "metres", "cm": "centimetres", "um": "microns", "micron": "microns"}
    name = names.get(unit.lower().removesuffix("s").replace("metre", "meter"))
    if name is None:
        return affine, ()
    # Some converters write the code for metres over lengths in millimetres. No scan has voxels of 10 cm.
    if name == "metres" and np.linalg.norm(affine[:3, :3], axis=0).min() >= 0.1:
        return affine, (Finding("unit", "the header says metres, but its voxel sizes can only be millimetres"),)
    scale = {"metres": 1000.0, "centimetres": 10.0, "microns": 0.001}[name]
    note = Finding("unit", f"lengths were converted from {name} to millimetres")
    return np.diag([scale, scale, scale, 1.0]) @ affine, (note,)


def is_gzip(path: Path) -> bool:
    """Judged by content: browsers unpack a .nii.gz without renaming it, and people rename without unpacking."""
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


@contextmanager
def open_bytes(path: Path, verify: bool = False) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if need be. `verify` reads on to gzip's checksum, which lies past the last voxel."""
    if not is_gzip(path):
        with path.open("rb") as file:
            yield file
        return
    with gzip.open(path) as stream:
        yield cast(IO[bytes], stream)
        try:
            while verify and stream.read(1 << 20):
                pass
        except gzip.BadGzipFile as error:
            if "Not a gzipped file" not in str(error):  # Stray bytes after a stream that has passed its check.
                raise
