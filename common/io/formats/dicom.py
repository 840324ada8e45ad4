"""Stack the slices of a DICOM series into a volume."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.findings import Finding
from ...errors import InputError
from .dicom_headers import Slice, read_dataset
from .dicom_series import choose_series
from .lazy_image import LPS_TO_RAS, LazyImage

_SAME_PLACE = 0.01  # mm
_JPEG_FAMILY = "1.2.840.10008.1.2.4."
_DECODERS = {
    **dict.fromkeys(("50", "51", "57", "70"), "jpeg_decode"),
    **dict.fromkeys(("80", "81"), "jpegls_decode"),
    **dict.fromkeys(("90", "91", "201", "202", "203"), "jpeg2k_decode"),
}


def ordered_slices(path: Path) -> tuple[list[Slice], tuple[Finding, ...]]:
    """The slices of the series at `path` along their normal, one for each position, and the notes on their choice."""
    slices, notes = choose_series(path)
    if slices[0].series.is_colour:
        raise InputError(path, "is a colour image; give the scan in grey values, as the scanner made it")
    if slices[0].axes is None:
        raise InputError(path, "does not say where its DICOM slices lie; export the original series, not screenshots")
    heights = np.array([one.position for one in slices]) @ _normal(slices[0])
    slices = [slices[index] for index in np.argsort(heights, kind="stable")]
    again = {*np.flatnonzero(np.diff(np.sort(heights)) <= _SAME_PLACE) + 1}
    # Blank slices are equal in a time series too, and decoding is slow, so the middle ones go first.
    for index in sorted(again, key=lambda index: abs(index - len(slices) / 2)):
        if np.ptp(_load(path, slices[index - 1 : index + 1]), axis=2).any():
            cause = f"has {len(slices)} DICOM images at {len(slices) - len(again)} slice positions"
            raise InputError(path, f"{cause}, as a time series does; give a single 3D scan")
    if again:
        notes += (Finding("left_out", f"DICOM slices that came twice were read once ({len(again)})"),)
    return [one for index, one in enumerate(slices) if index not in again], notes


def _normal(one: Slice) -> np.ndarray:
    normal = np.cross(*np.asarray(one.axes))
    return normal / np.linalg.norm(normal)


def open_dicom(path: Path) -> LazyImage:
    """A folder, or one file of a series. The axes are column, row and slice; a tilted gantry shears the affine."""
    slices, notes = ordered_slices(path)
    normal, positions = _normal(slices[0]), np.array([one.position for one in slices])
    step = normal if len(slices) == 1 else _slice_step(path, slices, positions, normal)
    tilt = np.degrees(np.arccos(min(1.0, step @ normal / np.linalg.norm(step))))
    if tilt > 0.5:
        notes += (Finding("tilt", f"the slices are tilted by {tilt:.1f}°, which the affine keeps as a shear"),)
    affine = np.eye(4)
    affine[:3] = np.column_stack([*np.asarray(slices[0].axes), step, positions[0]])
    files = tuple(dict.fromkeys(one.file for one in slices))
    shape, load = (*slices[0].series.sides, len(slices)), partial(_load, path, slices)
    return LazyImage(shape, np.dtype(np.float32), LPS_TO_RAS @ affine, load, files, notes, visit=slices[0].visit)


def _slice_step(path: Path, slices: list[Slice], positions: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The step from each slice to the next, which must be the same throughout."""
    gaps = np.diff(positions @ normal)
    step = (positions[-1] - positions[0]) / len(gaps)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    # When every other slice is lost the gaps are even, and only the stated spacing and the numbering show it.
    numbering = np.abs(np.diff([one.number for one in slices]))
    if numbering.min() > 1 and 0 < slices[0].stated_spacing < usual / 1.9:
        usual = slices[0].stated_spacing
    counts = np.rint(gaps / usual)
    if counts.max() > 1 and np.abs(gaps / usual - counts).max() < 0.25:
        missing, after = int((counts - 1).sum()), slices[int(np.argmax(counts > 1))].number
        cause = f"has missing DICOM slices: {missing} of {len(slices) + missing}, the first next to image {after}"
        raise InputError(path, f"{cause}; copy or export the whole series again")
    even = positions[0] + np.arange(len(slices))[:, None] * step
    if np.linalg.norm(positions - even, axis=1).max() > 0.2 * usual:
        cause = f"has unevenly placed DICOM slices, {gaps.min():.2f} to {gaps.max():.2f} mm apart"
        raise InputError(path, f"{cause}; export the whole series again, or resample it with dcm2niix")
    return step


def _load(path: Path, slices: list[Slice]) -> np.ndarray:
    volume = np.empty((len(slices), *slices[0].series.sides[::-1]), np.float32)
    by_file = defaultdict(list)
    for index, one in enumerate(slices):
        by_file[one.file].append((index, one))
    for file, wanted in by_file.items():
        try:
            dataset = read_dataset(file, with_pixels=True)
            frames = _frames(path, dataset)
            for index, one in wanted:
                volume[index] = frames[one.frame] * one.slope + one.intercept
        except (InputError, MemoryError, ImportError):
            raise
        except Exception as error:
            cause = f"has a damaged or truncated DICOM file, that of image {wanted[0][1].number}"
            raise InputError(path, f"{cause}; copy it again") from error
    if dataset.get("PhotometricInterpretation") == "MONOCHROME1":  # Stored as a negative: the least value is white.
        np.subtract(volume.max(), volume, out=volume)
    return volume.T


def _frames(path: Path, dataset: Any) -> np.ndarray:
    """The stored values, as (frames, rows, columns)."""
    import pydicom.encaps

    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    syntax = dataset.file_meta.TransferSyntaxUID
    shape = (-1, dataset.Rows, dataset.Columns)
    if syntax == pydicom.uid.RLELossless or (syntax.is_transfer_syntax and not syntax.is_compressed):
        return dataset.pixel_array.reshape(shape)
    decoder = _DECODERS.get(syntax.removeprefix(_JPEG_FAMILY))
    if decoder is None:
        raise InputError(path, f"is compressed in a way that cannot be read ({syntax.name}); export it uncompressed")

    # pydicom's plugins for lossless JPEG are GPL (libjpeg) or fail on import beside a folder named dl (GDCM).
    import imagecodecs

    count = int(dataset.get("NumberOfFrames") or 1)
    if hasattr(pydicom.encaps, "generate_frames"):
        streams = pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=count)
    else:  # pydicom 2, which MONAI Label needs.
        streams = pydicom.encaps.generate_pixel_data_frame(dataset.PixelData, count)
    frames = []
    for stream in streams:
        if b"\xff\xd9" not in stream.rstrip(b"\0")[-16:]:
            raise EOFError("no end-of-image marker")  # The decoders would fill in the rest.
        frames.append(getattr(imagecodecs, decoder)(stream))
    values = np.stack(frames).reshape(shape)
    if dataset.PixelRepresentation and values.dtype.kind == "u":  # JPEG has no sign: these are two's complement.
        spare = 32 - dataset.BitsStored
        return (values.astype(np.int32) << spare) >> spare
    return values
