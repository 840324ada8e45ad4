"""Read a scan, a label map or any other volume, in every supported format, or say why it cannot be used."""

import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes

from ..core.findings import Finding, codes_of
from ..core.scan import Scan, Visit
from ..errors import InputError
from .formats import file_kinds
from .formats.archive import ARCHIVES, is_dicom, zip_of
from .formats.dicom import open_dicom
from .formats.lazy_image import MIN_SLICES, LazyImage, spans_space
from .formats.metaimage import open_metaimage
from .formats.minc import open_minc
from .formats.nifti import open_mgh, open_nifti
from .formats.nrrd import open_nrrd
from .formats.repairs import darken_noisy_air, lift_signed_fluid, remove_outliers, undo_overflow
from .formats.sform_qform import itk_affine

MAX_VOXELS = 2_000_000_000  # A cube of 256 mm at 0.3 mm has 620 million.
_MAX_ECHOES = 8
_OPENERS = {
    **dict.fromkeys((*file_kinds.NIFTI, *file_kinds.PAIR_HEADER), open_nifti),
    **dict.fromkeys(file_kinds.MGH, open_mgh),
    **dict.fromkeys(file_kinds.MINC, open_minc),
    **dict.fromkeys(file_kinds.NRRD, open_nrrd),
    **dict.fromkeys(file_kinds.METAIMAGE, open_metaimage),
}


def read_scan(path: str | PathLike[str]) -> Scan:
    """A 3D scan as finite float32, from a file, one file of a DICOM series, or a DICOM folder, zip or DICOMDIR.

    Intensities that have a right answer are repaired, with a note.
    Raises `InputError` for all that the file alone shows to be no scan of a head.
    """
    path = Path(path)
    with refusing_damage(path):
        image = open_image(path)
    return scan_from(image, path)


def scan_from(image: LazyImage, path: Path) -> Scan:
    """As `read_scan`, for an image that is open or in memory. `path` is the name to call it by."""
    with refusing_damage(path):
        data, notes = _scan_values(path, image)
    # Arrays saved without their affine get the identity, in RAS or in ITK's LPS.
    if np.array_equal(np.abs(image.affine), np.eye(4)) and "no_orientation" not in codes_of(notes):
        notes += (Finding("identity", "the affine is the identity, which is taken for 1 mm voxels"),)
    finite = np.isfinite(data)
    if not finite.all():
        kept = data[finite]
        # In a scan that was centred on zero, as z-scores are, zero is tissue and the background lies below.
        data[~finite] = kept.min() if np.count_nonzero(kept < 0) > 0.1 * kept.size else 0
        note = f"voxels that are NaN or infinite ({data.size - kept.size:,}) were taken as background"
        notes += (Finding("not_finite", note),)
    if data.min() == data.max():
        raise InputError(path, "is blank: all its voxels have the same value; export or convert the scan again")
    spacing = voxel_sizes(image.affine)
    repairs = lift_signed_fluid(data, spacing) + remove_outliers(data) + darken_noisy_air(data, spacing)
    return _placed(path, data, image, (*notes, *(Finding("repaired", note) for note in repairs)))


def read_volume(path: str | PathLike[str]) -> Scan:
    """Any 3D image as float32, even a blank or thin one, such as a probability map. NaN and infinity become 0."""
    path = Path(path)
    with refusing_damage(path):
        image = open_image(path)
        data = _values(image, _volume_shape(path, image), np.float32)
    return _placed(path, np.nan_to_num(data, copy=False, posinf=0, neginf=0), image, image.notes)


def read_labels(path: str | PathLike[str]) -> Scan:
    """A label map as int32, whatever type stores it. It may be empty, and NaN is background."""
    path = Path(path)
    with refusing_damage(path):
        image = open_image(path)
        values = np.nan_to_num(_values(image, _volume_shape(path, image), np.float64), copy=False)
        labels = values.clip(0, np.iinfo(np.int32).max).round().astype(np.int32)
    wrong = np.abs(values - labels) > 0.01
    if wrong.any():
        cause = f"is not a label map: it holds values such as {values[wrong][0]:g}"
        raise InputError(path, f"{cause}; give whole numbers from 0, and resample labels by nearest neighbour")
    return _placed(path, labels, image, image.notes)


def read_visit(path: str | PathLike[str]) -> Visit:
    """A scan's `visit`, without reading its voxels."""
    with refusing_damage(Path(path)):
        return open_image(Path(path)).visit


def source_files(path: str | PathLike[str]) -> list[Path]:
    """The files whose bytes make the scan: a header before its voxels, DICOM files in the order of their slices."""
    path = Path(path)
    with refusing_damage(path):
        return list(open_image(path).files)


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """Turn whatever the formats' libraries raise for a bad file, which may be anything, into one line."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except InputError as error:
        raise InputError(path, error.cause) from None
    except ImportError as error:
        raise InputError(path, f"needs the package {error.name} to be read; install it") from error
    except PermissionError as error:
        raise InputError(path, "cannot be read: permission denied; ask for access, or copy it") from error
    except MemoryError as error:
        raise InputError(path, "does not fit in memory; crop or downsample it, or use a larger machine") from error
    except Exception as error:
        # An OSError's own text would name the file, and that of a DICOM file may be the patient's name.
        text = getattr(error, "strerror", None) or str(error)
        plain = isinstance(error, OSError | EOFError | zlib.error) and text.isprintable()
        detail = f" ({text})" if plain and text else ""
        raise InputError(path, f"is damaged or truncated{detail}; copy or convert it again") from error


def open_image(path: Path) -> LazyImage:
    if path.is_dir() or zip_of(path) or (path.name.upper() == "DICOMDIR" and path.is_file()):
        return open_dicom(path)
    if path.is_symlink() and not path.exists():
        raise InputError(path, "is a link to a missing file; in a DataLad dataset, fetch it with `datalad get`")
    if not path.is_file():
        raise InputError(path, "no such file or folder; check the path")
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise InputError(path, "is an empty file; copy or convert it again")
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(path, "is a placeholder, not the image; fetch it with `git lfs pull` or `datalad get`")
    header = file_kinds.header_file(path)
    extension = file_kinds.split_name(header)[1]
    if extension in _OPENERS:
        return _OPENERS[extension](header)
    if is_dicom(path):
        return open_dicom(path)
    if extension in file_kinds.PAIR_VOXELS:
        raise InputError(path, "has voxels but no header; put the .hdr file of the same name beside it")
    if path.name.lower().endswith(ARCHIVES):
        raise InputError(path, "is an archive, not an image; unpack it and name the folder")
    raise InputError(path, "is not an image that can be read; give NIfTI, MGZ, Analyze, MINC, NRRD, MetaImage or DICOM")


def _placed(path: Path, data: np.ndarray, image: LazyImage, notes: tuple[Finding, ...]) -> Scan:
    affine = image.affine.astype(float)
    return Scan(path, data, affine, notes, image.header, itk_affine(affine, image.header), image.visit)


def _scan_values(path: Path, image: LazyImage) -> tuple[np.ndarray, tuple[Finding, ...]]:
    """The voxels of one volume, or the root mean square of a few echoes, with the notes so far."""
    count = math.prod(image.shape[3:])
    may_be_echoes = 1 < count <= _MAX_ECHOES and image.shape[3] == count and min(image.shape[:3]) >= MIN_SLICES
    may_be_echoes = may_be_echoes and math.prod(map(int, image.shape)) <= MAX_VOXELS
    shape = _volume_shape(path, replace(image, shape=image.shape[:3]) if may_be_echoes else image)
    _check_coverage(path, shape, image.affine)
    stored = np.require(image.load().reshape(*shape, -1), np.float32, "W")
    volumes = list(np.moveaxis(stored, -1, 0))
    notes = image.notes + tuple(Finding("repaired", note) for volume in volumes for note in undo_overflow(volume))
    _rescale(stored, image)
    if len(volumes) == 1:
        return volumes[0], notes
    if not _are_echoes(np.nan_to_num(stored[::2, ::2, ::2].reshape(-1, count))):
        _volume_shape(path, image)  # refuses it
    note = Finding("echoes", f"its {count} echoes were combined as their root mean square")
    return np.sqrt(np.mean(stored**2, -1)), (*notes, note)


def _are_echoes(values: np.ndarray) -> bool:
    """Whether the columns are one image that fades from each to the next. A time series keeps its brightness."""
    bright = values[values.mean(1) > values.mean()]
    if not bright.size:
        return False
    fading = np.median(bright[:, 1:] / bright[:, :-1], axis=0)
    return bool(np.all((fading > 0.5) & (fading < 0.995)) and np.corrcoef(values.T).min() > 0.8)


def _volume_shape(path: Path, image: LazyImage) -> tuple[int, ...]:
    """The three sides, once the header has shown that this is one volume of real numbers with a place in space."""
    shape = tuple(int(side) for side in image.shape)
    if not shape or min(shape) < 1:
        raise InputError(path, "is damaged: its header gives it no voxels; copy or convert it again")
    sides, volumes = (*shape, 1, 1)[:3], math.prod(shape[3:])
    if image.dtype.names:
        raise InputError(path, "is a colour image; give the scan in grey values, as the scanner made it")
    if image.dtype.kind == "c":
        raise InputError(path, "holds complex numbers; give the magnitude image")
    if volumes > 1 and shape[3] > 1 and not (volumes in (3, 4) and image.dtype == np.uint8):
        raise InputError(path, f"is a time series or other 4D image of {volumes} volumes; give a single 3D volume")
    if volumes > 1:
        raise InputError(path, f"is a colour or other 4D image, of {volumes} values a voxel; give a single 3D volume")
    if math.prod(sides) > MAX_VOXELS:
        cause = f"is too large: {_by(sides)} voxels, and the limit is {MAX_VOXELS:,}"
        raise InputError(path, f"{cause}; crop it to the head or downsample it")
    if not spans_space(image.affine):
        raise InputError(path, "has no valid affine: it is singular or not finite; convert the scan again from DICOM")
    return sides


def _check_coverage(path: Path, shape: tuple[int, ...], affine: np.ndarray) -> None:
    extent = np.linalg.norm(affine[:3, :3], axis=0) * shape
    if min(shape) == 1:
        raise InputError(path, f"is a single 2D slice ({_by(shape)} voxels); give a 3D scan of the whole head")
    if min(shape) < MIN_SLICES or extent.min() < min(40, extent.max() / 5):
        slices = min(shape) if min(shape) < MIN_SLICES else shape[int(extent.argmin())]
        raise InputError(path, f"has only {slices} slices ({_by(shape)} voxels); give a 3D scan of the whole head")
    if not 5 < extent.max() < 2500:
        cause = f"is {extent.max():.4g} mm across by its header, which fits no head"
        raise InputError(path, f"{cause}; correct the voxel size or its unit")


def _values(image: LazyImage, shape: tuple[int, ...], dtype: type[np.floating]) -> np.ndarray:
    return _rescale(np.require(image.load().reshape(shape), dtype, "W"), image)


def _rescale(data: np.ndarray, image: LazyImage) -> np.ndarray:
    if (image.slope, image.intercept) != (1, 0):
        data *= image.slope
        data += image.intercept
    return data


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
