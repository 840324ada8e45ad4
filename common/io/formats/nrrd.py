"""NRRD, with the voxels attached (.nrrd) or in a file of their own (.nhdr)."""

import bz2
import gzip
import math
import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .lazy_image import NO_ORIENTATION, RGB, LazyImage, in_millimetres

_UNPACKERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "gz": gzip.open, "bzip2": bz2.open, "bz2": bz2.open}
_SPACES = {"right-anterior-superior": "ras", "left-anterior-superior": "las", "left-posterior-superior": "lps"}
_SIGNS = {"ras": (1.0, 1.0, 1.0), "las": (-1.0, 1.0, 1.0), "lps": (-1.0, -1.0, 1.0)}


def open_nrrd(path: Path) -> LazyImage:
    """A file that names no anatomical space is taken as LPS, as ITK does."""
    import nrrd

    with path.open("rb") as file:
        if file.read(4) != b"NRRD":
            raise InputError(path, "is damaged or not an image: it has no NRRD header; copy or convert it again")
        file.seek(0)
        lines = list(takewhile(bytes.strip, file))
        start = file.tell()
    header = nrrd.read_header(lines)
    files = [path]
    for line in lines:  # pynrrd drops the accents from a file's name.
        if named := re.match(rb"(data ?file): *(.*\S)", line):
            files.append(path.parent / os.fsdecode(named[2]))
            header[named[1].decode()] = str(files[-1].absolute())
            if not files[-1].is_file():
                raise InputError(path, f"is a header without its voxels; put {files[-1].name} beside it")

    sides = [int(side) for side in header["sizes"]]
    directions = header.get("space directions")
    oriented = directions is not None
    if directions is None:
        spacings = header.get("spacings", np.ones(len(sides)))
        directions = np.full((len(sides), 3), np.nan)
        for column, axis in enumerate(np.flatnonzero(np.isfinite(spacings))[:3]):
            directions[axis] = np.eye(3)[column] * spacings[axis]
    spatial = [axis for axis, step in enumerate(directions) if step is not None and np.isfinite(step).all()][:3]
    order = spatial + [axis for axis in range(len(sides)) if axis not in spatial]

    affine = np.eye(4)
    for column, step in [*enumerate(directions[axis] for axis in spatial), (3, header.get("space origin", ()))]:
        affine[: len(step[:3]), column] = step[:3]
    space = header.get("space", "").lower().removesuffix("-time")
    signs = _SIGNS.get(_SPACES.get(space, space[:3]))
    unit = (header.get("space units") or header.get("units") or ["mm"])[-1]
    affine, notes = in_millimetres(np.diag([*(signs or _SIGNS["lps"]), 1.0]) @ affine, unit)
    if not (oriented and signs):
        notes += (NO_ORIENTATION,)

    def load() -> np.ndarray:
        if unpack := _UNPACKERS.get(header["encoding"].lower()):  # pynrrd would unpack without limit.
            with files[-1].open("rb") as file, suppress(OSError, EOFError, zlib.error):  # It names the damage itself.
                file.seek(start if len(files) == 1 else 0)
                for _ in range(header.get("line skip", header.get("lineskip", 0))):
                    file.readline()
                limit = 8 * math.prod(sides) + (1 << 20)
                if unpack(file).seek(limit) == limit:
                    raise InputError(path, "is damaged: it unpacks to more than its header says; convert it again")
        with path.open("rb") as file:
            file.seek(start)
            return nrrd.read_data(header, file, str(path)).transpose(order)

    colour = any("color" in kind.lower() for kind in header.get("kinds", ()))
    # Every NRRD type is a real number, which is all that is asked of the type before the voxels are read.
    dtype = RGB if colour else np.dtype(float)
    return LazyImage(tuple(sides[axis] for axis in order), dtype, affine, load, tuple(files), notes)
