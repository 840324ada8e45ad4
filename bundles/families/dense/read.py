"""Read a DENSE series or its labels, or say why they cannot be used."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Header

from brainbundles.core.findings import Finding
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError, UsageError
from brainbundles.io.formats.file_kinds import MATLAB, NIFTI, split_name
from brainbundles.io.formats.lazy_image import NO_ORIENTATION, spans_space
from brainbundles.io.formats.sform_qform import itk_affine
from brainbundles.io.read import open_image, read_labels, refusing_damage

from .background import without_background
from .files import magnitude_and_phase
from .frames import USUAL_FIELD_MM
from .matlab import read_matlab
from .regions import REGIONS, spoken
from .series import Series

_LAYOUT = "give one slice as (X, Y, 1, gates, directions), with one or two encoding directions"
_MAX_VALUES, _MIN_SIDE = 250_000_000, 16
# One turn of phase in half turns, cycles, degrees, milliradians, and scanners' signed and stored integers.
_PHASE_RANGES = [
    *((-half, half) for half in (1, 0.5, 180, 1000 * np.pi, 2048, 4096, 32768)),
    *((0, whole) for whole in (2 * np.pi, 2, 1, 360, 2000 * np.pi, 4096)),
]
_UNSURE_UNIT = Finding(
    "phase_unit",
    "The phase stays between -1 and 1 and fills no known range, so its unit is unknown. It was read as radians; "
    "set phase_range to the values of -π and π.",
)
_NO_FREQUENCY = (
    "set encoding_frequency to the protocol's displacement encoding in cycles/mm (--set encoding_frequency=NUMBER): "
    "phase cannot become displacement without it"
)


class SeriesReader:
    """Reads a complex NIfTI file, either of a magnitude and a phase file, or a MATLAB file.

    `encoding_frequency` is in cycles/mm. `phase_range` holds the values of a phase image that stand for -π and π;
    without it, radians and the scanners' usual ranges are recognised. `pixel_size` in mm is for MATLAB files.
    A missing frequency is an error only at the first series, since MONAI builds a config's items to check that they
    exist. Without `remove_background`, all phase is taken for motion.
    """

    def __init__(
        self,
        encoding_frequency: float | None,
        phase_range: str | Sequence[float] | None = None,
        pixel_size: float | None = None,
        remove_background: bool = True,
    ) -> None:
        self.frequency = _positive("encoding_frequency", encoding_frequency, "cycles/mm")
        self.pixel_size = _positive("pixel_size", pixel_size, "mm")
        self.phase_range = None if phase_range is None else _range(phase_range)
        self.remove_background = remove_background

    def __call__(self, path: str | PathLike[str]) -> Series:
        if self.frequency is None:
            raise UsageError(_NO_FREQUENCY)
        path = Path(path)
        if path.is_dir():
            raise InputError(path, "holds no DENSE series; give complex NIfTI, magnitude and phase NIfTI, or MATLAB")
        is_matlab = split_name(path)[1] in MATLAB and path.is_file()
        arrays, affine, notes, header = (*self._matlab(path), None) if is_matlab else _nifti(path)
        doubts: list[Finding] = []
        if len(arrays) == 2:
            signal, found = self._joined(path, *arrays)
            doubts = [each for each in found if each.code == "phase_unit"]
            notes += () if doubts else found
        else:
            signal = np.require(arrays[0], np.complex64, "W")
        if not (finite := np.isfinite(signal)).all():
            signal[~finite] = 0
            lost = f"values that are NaN or infinite ({np.count_nonzero(~finite):,}) were taken as no signal"
            notes += (Finding("not_finite", lost),)
        series = Series.from_signal(path, signal, affine, self.frequency, notes)
        if np.ptp(series.magnitude) <= 1e-5 * series.magnitude.max():
            raise InputError(path, "is blank: its magnitude is the same everywhere; export the series again")
        series = without_background(series) if self.remove_background else series
        scan = replace(series.scan, header=header, itk_affine=itk_affine(affine, header))
        return replace(series, scan=scan, doubts=(*series.doubts, *doubts))

    def _matlab(self, path: Path) -> tuple[list[np.ndarray], np.ndarray, tuple[Finding, ...]]:
        with refusing_damage(path):
            arrays = [each if each.shape[2:3] == (1,) else each[:, :, None] for each in read_matlab(path)]
        arrays = [each.reshape(_five_sides(path, each.shape)) for each in arrays]
        pixel = self.pixel_size or USUAL_FIELD_MM / max(arrays[0].shape[:2])
        assumed = f"pixel_size is not set, so areas and volumes assume pixels of {pixel:.3g} mm"
        sizes = ["volumes assume a slice of 1 mm", *([] if self.pixel_size else [assumed])]
        return arrays, np.diag([pixel, pixel, 1, 1.0]), (NO_ORIENTATION, *(Finding("pixel_size", x) for x in sizes))

    def _joined(self, path: Path, magnitude: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, tuple[Finding, ...]]:
        sides = zip(magnitude.shape, phase.shape, strict=True)
        if magnitude.shape[:3] != phase.shape[:3] or any(own not in (1, other) for own, other in sides):
            cause = f"its magnitude has the shape {magnitude.shape} and its phase {phase.shape}"
            raise InputError(path, f"{cause}; give the two parts of one series")
        if (magnitude < -0.1 * np.nanmax(magnitude)).any():
            raise InputError(path, "its magnitude has negative values; check that it is not the phase")
        low, high = self.phase_range or _recognised_range(path, phase[np.isfinite(phase)])
        radians = (phase.astype(np.float32) - np.float32((low + high) / 2)) * np.float32(2 * np.pi / (high - low))
        with np.errstate(invalid="ignore"):
            signal = (magnitude * (np.cos(radians) + 1j * np.sin(radians))).astype(np.complex64)
        # A range from 0 may start at no phase or at -π. At the first gate, tissue has barely moved.
        if not self.phase_range and low == 0 and np.nansum(signal[:, :, :, 0].real) < 0:
            signal = -signal
        if high != np.pi:
            return signal, (Finding("unit", f"phase values from {low:g} to {high:g} were read as one turn"),)
        return signal, () if self.phase_range or np.any(np.abs(radians) > 1.01) else (_UNSURE_UNIT,)


def _nifti(path: Path) -> tuple[list[np.ndarray], np.ndarray, tuple[Finding, ...], Nifti1Header | None]:
    with refusing_damage(path):
        image = open_image(path)
    pair = None if image.dtype.kind == "c" else magnitude_and_phase(path)
    if split_name(path)[1] not in NIFTI or (image.dtype.kind != "c" and not pair):
        ways = "give a complex NIfTI or MATLAB file, or name two NIfTI files X_part-mag and X_part-phase"
        raise InputError(path, f"is not a DENSE series, since it has no phase to go with a magnitude; {ways}")
    arrays = []
    for file in pair or [path]:
        with refusing_damage(file):
            part = open_image(file)
            shape = _five_sides(file, tuple(map(int, part.shape)))
            if not spans_space(part.affine):
                raise InputError(file, "has no valid affine: it is singular or not finite; convert the series again")
            if not np.allclose(part.affine, image.affine, atol=0.01) or (pair and part.dtype.kind not in "iuf"):
                raise InputError(file, f"does not go with {path.name}; give a real magnitude and phase of one slice")
            values = part.load().reshape(shape)
            arrays.append(values if (part.slope, part.intercept) == (1, 0) else values * part.slope + part.intercept)
    return arrays, image.affine.astype(float), image.notes, image.header


def _five_sides(path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
    sides = (*shape, 1, 1, 1, 1)[:5]
    thinnest, narrowest, _ = sorted(sides[:3])
    if thinnest != 1 or narrowest < _MIN_SIDE or sides[3] < 1 or sides[4] not in (1, 2) or math.prod(shape[5:]) != 1:
        raise InputError(path, f"has the shape {shape}; {_LAYOUT}, of at least {_MIN_SIDE} pixels a side")
    if math.prod(sides) > _MAX_VALUES:
        raise InputError(path, f"is too large: its shape is {shape}, and the limit is {_MAX_VALUES:,} values; crop it")
    return sides


def _recognised_range(path: Path, phase: np.ndarray) -> tuple[float, float]:
    """Noise in the air takes every phase, so a real image fills its range."""
    low, high = (float(phase.min()), float(phase.max())) if phase.size else (0.0, 0.0)
    for first, last in _PHASE_RANGES:
        if max(abs(low - first), abs(high - last)) <= 0.01 * (last - first):
            return first, last
    if max(-low, high) <= np.pi + 0.01 or (low >= 0 and high <= 2 * np.pi + 0.01):
        return -np.pi, np.pi
    cause = f"its phase runs from {low:g} to {high:g}, which is no known unit"
    raise InputError(path, f"{cause}; set phase_range to the values of -π and π, such as phase_range=-4096,4096")


def _positive(name: str, value: Any, unit: str) -> float | None:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if value is not None and not (is_number and 0 < value < math.inf):
        raise UsageError(f"{name} takes a number above 0, in {unit}, not '{value}'")
    return value and float(value)


def _range(value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = 0.0
    if not -math.inf < low < high < math.inf:
        raise UsageError(f"phase_range takes the values of -π and π, such as -4096,4096, not '{value}'")
    return low, high


def read_regions(path: Path, series: Series, needed: Iterable[str] = (), way_out: str = "") -> np.ndarray:
    """The labels (X, Y) of `series` in a file: 1 cerebellum, 2 brain stem. It must have the `needed` regions.

    They are matched to it by their affines, and pixel by pixel if the series has no orientation.
    """
    image, scan = read_labels(path), series.scan
    by_index = not series.has_orientation and image.data.shape == scan.data.shape
    labels = image.data if by_index else on_reference_grid(image, scan)
    if labels.max() > max(REGIONS.values()):
        raise InputError(path, f"holds the label {labels.max()}; give 1 for the cerebellum and 2 for the brain stem")
    if missing := next((region for region in needed if REGIONS[region] not in labels), None):
        raise InputError(path, f"has no {spoken(missing)}, which is label {REGIONS[missing]}; add it, or {way_out}")
    return labels.reshape(series.magnitude.shape).astype(np.uint8)
