"""MetaImage, with the voxels attached (.mha) or in a file of their own (.mhd).

ITK is not used for this: it returns wrong voxels, and no error, when the compressed data are corrupt.
"""

import math
import os
import zlib
from pathlib import Path

import numpy as np

from ...errors import InputError
from .lazy_image import LPS_TO_RAS, NO_ORIENTATION, LazyImage

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}


def open_metaimage(path: Path) -> LazyImage:
    """Positions are LPS, and `AnatomicalOrientation` is ignored, as in ITK."""
    fields, start = _read_header(path)

    def numbers(*keys: str) -> np.ndarray | None:
        return next((np.array(fields[key].split(), dtype=float) for key in keys if key in fields), None)

    def is_true(key: str) -> bool:
        return fields.get(key, "").lower() in ("true", "t", "1")

    sides = [int(side) for side in fields["dimsize"].split()]
    channels = int(fields.get("elementnumberofchannels", 1))
    big_endian = is_true("binarydatabyteordermsb") or is_true("elementbyteordermsb")
    kind = fields["elementtype"].upper().removeprefix("MET_").removesuffix("_ARRAY")
    dtype = np.dtype((">" if big_endian else "<") + _TYPES[kind])

    name = fields["elementdatafile"]
    voxels = path if name.upper() == "LOCAL" else path.parent / name
    one_a_slice = name.split()[0] == "LIST" or ("%" in name and not voxels.exists())
    if one_a_slice or fields.get("binarydata", "").lower() == "false":
        raise InputError(path, "keeps its voxels as text or in a file a slice; save it as one .mha or NIfTI file")
    if not voxels.is_file():
        raise InputError(path, f"is a header without its voxels; put {voxels.name} beside it")

    count, affine = min(len(sides), 3), np.eye(4)
    if (axes := numbers("transformmatrix", "rotation", "orientation")) is not None:
        affine[:count, :count] = axes.reshape(len(sides), len(sides))[:count, :count].T
    if (spacing := numbers("elementspacing", "elementsize")) is not None:
        affine[:, :count] *= spacing[:count]
    if (origin := numbers("offset", "position", "origin")) is not None:
        affine[:count, 3] = origin[:count]
    shape = (*sides, *[1] * (4 - len(sides)), channels)

    def load() -> np.ndarray:
        size, skip = math.prod(shape) * dtype.itemsize, int(fields.get("headersize", 0))
        with voxels.open("rb") as file:
            if skip < 0 and not is_true("compresseddata"):  # The voxels are the end of the file.
                file.seek(-size, os.SEEK_END)
            else:
                file.seek(skip if skip > 0 else start if voxels == path else 0)
            if is_true("compresseddata"):
                unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
                content = unpacker.decompress(file.read(), size + 1)
                if not unpacker.eof:
                    raise EOFError("its voxels do not end where its header says")
            else:
                content = file.read(size)
        return np.moveaxis(np.frombuffer(content, dtype).reshape((channels, *shape[:-1]), order="F"), 0, -1)

    files = (path,) if voxels == path else (path, voxels)
    return LazyImage(shape, dtype, LPS_TO_RAS @ affine, load, files, (NO_ORIENTATION,) if axes is None else ())


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The fields by their names in lower case, and the position at which the header ends."""
    fields = {}
    with path.open("rb") as file:
        while line := file.readline(1 << 16):
            key, _, value = line.partition(b"=")
            if b"\0" in line:
                break
            fields[key.decode("latin-1").strip().lower()] = os.fsdecode(value.strip())
            if "elementdatafile" in fields:
                return fields, file.tell()
    raise InputError(path, "is damaged or not an image: it has no MetaImage header; copy or convert it again")
