"""What a DICOM file says about each of its slices, whether it is classic or enhanced multi-frame."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.scan import Visit
from .archive import is_dicom, open_file
from .dicom_visit import states_agent, visit_of

_T1 = re.compile(r"(?<![a-z])t1(?!\d)|(?<![a-z])[se]t1|[23]dt1|mp.?2?.?rage|spgr|bravo|tfl3d|(?<![a-z])tfe")
_T2 = re.compile(r"((?<![a-z])[se]?|[23]d)t2(?!\d)")
_PD = re.compile(r"(?<![a-z])pdw?(?![a-z])|proton")
_FLAIR = re.compile(r"flair|dark.?fluid|da.fl(?![a-z])|fluid_attenuated")
_GRADIENT_ECHO = re.compile(r"t2.?(\*|star)|swi|hemo|fl[23]d|ffe|(?<![a-z])gre(?![a-z])")
_NOT_ANATOMICAL = re.compile(
    r"locali[sz]er|scout|survey|phoenix|calibration|t1.?rho|inv.?[12]|angio|veno|perfusion|diffusion"
    r"|(?<![a-z])(div|([23]d)?tof|mr[av]|dce|p?c?asl|swan)(?![a-z])|[23]dtof"
)
_MAP = re.compile(r"(?<![a-z])([tr][12](\*|.?star)?|b[01]|pd|adc|f|field).?map(?!it)|(?<![a-z])maps?$|t[12]_images")


@dataclass(frozen=True)
class Series:
    """What the slices of one volume have in common. Each echo, and each part of a complex image, is a series."""

    patient: str
    study: str
    uid: str
    number: str
    description: str
    modality: str
    sequence: str
    echo: str
    part: str
    is_derived: bool
    states_agent: bool
    is_colour: bool
    sides: tuple[int, int]
    is_map: bool
    image_type: frozenset[str] = field(compare=False)
    echo_time: float = field(compare=False)
    inversion_time: float = field(compare=False)

    @property
    def is_anatomical(self) -> bool:
        """Whether this may be an MR image of the anatomy: no localiser, map, angiogram, phase or single inversion."""
        is_image = self.part in ("M", "R") and self.modality in ("MR", "") and not self.is_map and not self.is_colour
        return is_image and not _NOT_ANATOMICAL.search(f"{self.description} {self.sequence}".lower())

    @property
    def contrast(self) -> str:
        """One of `CONTRASTS`, by its names or its timing; empty if they tell none."""
        name, sequence = self.description.lower(), self.sequence.lower()
        if not self.is_anatomical:
            return ""
        if (_T1.search(name) or "UNI" in self.image_type) and not _T2.search(name):
            return "T1w"
        if self.inversion_time > 1400 and self.echo_time > 60 and "dir" not in name:  # fluid is nulled
            return "FLAIR"
        for text in (name, sequence):
            if text is sequence and _T1.search(text) and not _T2.search(name):
                return "T1w"
            if _FLAIR.search(text):
                return "FLAIR"
            if (_PD.search(text) and _T2.search(text)) or ("dual" in text and not _T1.search(sequence)):
                return "PDw" if 0 < self.echo_time < 45 else "T2w"
            if _T2.search(text):
                return "" if _GRADIENT_ECHO.search(text) else "T2w"
            if _PD.search(text) and not _T1.search(sequence):
                return "PDw"
        return ""

    @property
    def is_t1(self) -> bool:
        """Whether the names that the scanner or its operator gave say T1-weighted."""
        return self.contrast == "T1w"


@dataclass(frozen=True, eq=False)
class Slice:
    """Frame `frame` of `file`. `axes` (2, 3) are the steps to the next column and row; they and `position` are LPS mm.

    Both are None in an image that has no place in the patient, such as a screenshot.
    """

    file: Path
    frame: int
    series: Series
    visit: Visit
    instance: str
    number: int
    position: np.ndarray | None
    axes: np.ndarray | None
    stated_spacing: float
    slope: float
    intercept: float
    thickness: float


def read_dataset(file: Path, with_pixels: bool = False) -> Any:
    import pydicom

    with open_file(file) as stream:
        return pydicom.dcmread(stream, stop_before_pixels=not with_pixels, force=True)


def read_slices(file: Path) -> list[Slice]:
    """The slices of one file, from its header alone. Reports and segmentations have none."""
    # The search, the checksum and the reader all ask. The headers of a large file would fill the memory.
    if file.is_file() and (found := file.stat()).st_size < 1 << 20:
        return list(_remembered(file, (found.st_ino, found.st_size, found.st_ctime_ns, found.st_mtime_ns)))
    return _remembered.__wrapped__(file, ())


@lru_cache(2048)
def _remembered(file: Path, version: tuple[int, ...]) -> list[Slice]:
    with warnings.catch_warnings(action="ignore"):  # Anonymisers leave values that break the standard and do no harm.
        header = read_dataset(file)
        if header.get("Modality") == "SEG":
            return []
        if "Rows" not in header:
            kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
            if kind is None or "Image Storage" in kind.name:
                raise EOFError("the DICOM header is incomplete")
            return []
        shared = header.get("SharedFunctionalGroupsSequence") or []
        frames = [[frame] for frame in header.get("PerFrameFunctionalGroupsSequence") or []]
        frames, visit = frames or [[]] * int(header.get("NumberOfFrames") or 1), visit_of(header)
        return [_slice(file, index, header, visit, [*own, *shared]) for index, own in enumerate(frames)]


def _slice(file: Path, frame: int, header: Any, visit: Visit, groups: list[Any]) -> Slice:
    def value(macro: str, keyword: str) -> Any:
        """From the frame's functional groups, else from the shared ones, else from the top level."""
        places = [*(group.get(macro)[0] for group in groups if group.get(macro)), header]
        return next((found for place in places if (found := place.get(keyword)) not in (None, "")), None)

    def text(*keywords: str) -> str:
        return next((" ".join(str(header.get(keyword)).split()) for keyword in keywords if header.get(keyword)), "")

    kinds = value("MRImageFrameTypeSequence", "FrameType") or header.get("ImageType") or ()
    kinds = {
        *([kinds] if isinstance(kinds, str) else kinds),
        value("MRImageFrameTypeSequence", "ComplexImageComponent"),
    }
    description = text("SeriesDescription", "ProtocolName")
    series = Series(
        patient=visit.patient,
        study=text("StudyInstanceUID"),
        uid=text("SeriesInstanceUID"),
        number=text("SeriesNumber"),
        description=description,
        modality=text("Modality"),
        sequence=text("AcquisitionContrast") + " " + text("SequenceName", "PulseSequenceName"),
        echo=str(value("MREchoSequence", "EffectiveEchoTime") or text("EchoNumbers")),
        part=min((kind[0] for kind in kinds & {"P", "PHASE", "R", "REAL", "I", "IMAGINARY"}), default="M"),
        is_derived="DERIVED" in kinds,
        states_agent=states_agent(header),
        is_colour=not (text("PhotometricInterpretation") or "MONOCHROME").startswith("MONOCHROME"),
        sides=(int(header.Columns), int(header.Rows)),
        is_map=bool(_MAP.search(description.lower())) or any(re.search("MAP$|^ADC$", str(kind)) for kind in kinds),
        image_type=frozenset(filter(None, kinds)),
        echo_time=_number(value("MREchoSequence", "EffectiveEchoTime") or text("EchoTime")),
        inversion_time=_number(value("MRModifierSequence", "InversionTimes") or text("InversionTime")),
    )
    position = value("PlanePositionSequence", "ImagePositionPatient")
    cosines = value("PlaneOrientationSequence", "ImageOrientationPatient")
    spacing = value("PixelMeasuresSequence", "PixelSpacing")  # Between rows first, then between columns.
    placed = position and cosines and spacing
    return Slice(
        file=file,
        frame=frame,
        series=series,
        visit=visit,
        instance=text("SOPInstanceUID"),
        number=int(header.get("InstanceNumber") or 0),
        position=np.array(position, float).reshape(3) if placed else None,
        axes=np.array(cosines, float).reshape(2, 3) * np.array(spacing, float)[::-1, None] if placed else None,
        stated_spacing=abs(float(value("PixelMeasuresSequence", "SpacingBetweenSlices") or 0)),
        slope=float(value("PixelValueTransformationSequence", "RescaleSlope") or 1),
        intercept=float(value("PixelValueTransformationSequence", "RescaleIntercept") or 0),
        thickness=_number(value("PixelMeasuresSequence", "SliceThickness")),
    )


def _number(value: Any) -> float:
    """0 for an element that is missing or malformed, and that the volume does not depend on."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return 0.0


def peek(file: Path) -> list[Slice]:
    """As `read_slices`, but a file that cannot be read has no slices: for a search, which must go on."""
    try:
        return read_slices(file)
    except Exception:  # pydicom has no error of its own for a damaged file.
        return []


def sampled(files: Sequence[Path], count: int) -> list[Slice]:
    """The slices of up to `count` of `files`, from the first to the last: every header of a cohort would take hours."""
    picked = {files[round(index)] for index in np.linspace(0, len(files) - 1, min(count, len(files)))}
    return [one for file in sorted(picked) if is_dicom(file) for one in peek(file)]
