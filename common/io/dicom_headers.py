"""What a DICOM file says about each of its slices, whether it is classic or enhanced multi-frame."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_T1 = re.compile(r"(?<![a-z])t1(?!\d)|(?<![a-z])[se]t1|[23]dt1|mp.?2?.?rage|spgr|bravo|tfl3d|(?<![a-z])tfe")
_NOT_T1 = re.compile(r"(?<![a-z])t2(?!\d)|locali[sz]er|scout|survey|t1.?(map|rho)|inv[12]")
_CONTRAST = re.compile(r"(?<![a-z])(post|gd|gad[a-z]*|km|ce)(?![a-z])|\+ ?c(?![a-z])")


@dataclass(frozen=True)
class Series:
    """What the slices of one volume have in common. Echoes, and magnitude and phase, are series of their own."""

    patient: str
    study: str
    uid: str
    number: str
    description: str
    modality: str
    sequence: str
    echo: str
    is_magnitude: bool
    is_derived: bool
    has_contrast_agent: bool
    is_colour: bool
    sides: tuple[int, int]

    @property
    def is_t1(self) -> bool:
        """Whether the names that the scanner or its operator gave say T1-weighted."""
        name = self.description.lower()
        named = _T1.search(name) or ("flair" not in name and _T1.search(self.sequence.lower()))
        return bool(named and not _NOT_T1.search(name) and self.is_magnitude and self.modality in ("MR", ""))


@dataclass(frozen=True, eq=False)
class Slice:
    """Frame `frame` of `file`. `axes` (2, 3) are the steps to the next column and row; they and `position` are LPS mm.

    Both are None in an image that has no place in the patient, such as a screenshot.
    """

    file: Path
    frame: int
    series: Series
    instance: str
    number: int
    position: np.ndarray | None
    axes: np.ndarray | None
    stated_spacing: float
    slope: float
    intercept: float


def read_slices(file: Path) -> list[Slice]:
    """The slices of one file, from its header alone. Reports and other objects without pixels have none."""
    import pydicom

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Anonymisers leave values that break the standard and do no harm.
        header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        if "Rows" not in header:
            kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
            if kind is None or "Image Storage" in kind.name:
                raise EOFError("the DICOM header is incomplete")
            return []
        shared = header.get("SharedFunctionalGroupsSequence") or []
        frames = header.get("PerFrameFunctionalGroupsSequence")
        if frames:
            return [_slice(file, index, header, [frame, *shared]) for index, frame in enumerate(frames)]
        return [_slice(file, index, header, shared) for index in range(int(header.get("NumberOfFrames") or 1))]


def _slice(file: Path, frame: int, header: Any, groups: list[Any]) -> Slice:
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
        patient=text("PatientID", "PatientName"),
        study=text("StudyInstanceUID"),
        uid=text("SeriesInstanceUID"),
        number=text("SeriesNumber"),
        description=description,
        modality=text("Modality"),
        sequence=text("AcquisitionContrast") + " " + text("SequenceName", "PulseSequenceName"),
        echo=str(value("MREchoSequence", "EffectiveEchoTime") or text("EchoNumbers")),
        is_magnitude=not kinds & {"P", "PHASE", "R", "REAL", "I", "IMAGINARY"},
        is_derived="DERIVED" in kinds,
        has_contrast_agent=bool(_CONTRAST.search(description.lower()))
        or text("ContrastBolusAgent").lower() not in ("", "no", "none"),
        is_colour=not (text("PhotometricInterpretation") or "MONOCHROME").startswith("MONOCHROME"),
        sides=(int(header.Columns), int(header.Rows)),
    )
    position = value("PlanePositionSequence", "ImagePositionPatient")
    cosines = value("PlaneOrientationSequence", "ImageOrientationPatient")
    spacing = value("PixelMeasuresSequence", "PixelSpacing")  # Between rows first, then between columns.
    placed = position and cosines and spacing
    return Slice(
        file=file,
        frame=frame,
        series=series,
        instance=text("SOPInstanceUID"),
        number=int(header.get("InstanceNumber") or 0),
        position=np.array(position, float).reshape(3) if placed else None,
        axes=np.array(cosines, float).reshape(2, 3) * np.array(spacing, float)[::-1, None] if placed else None,
        stated_spacing=abs(float(value("PixelMeasuresSequence", "SpacingBetweenSlices") or 0)),
        slope=float(value("PixelValueTransformationSequence", "RescaleSlope") or 1),
        intercept=float(value("PixelValueTransformationSequence", "RescaleIntercept") or 0),
    )


def peek(file: Path) -> list[Slice]:
    """As `read_slices`, but a file that cannot be read has no slices: for a search, which must go on."""
    try:
        return read_slices(file)
    except Exception:  # pydicom has no error of its own for a damaged file.
        return []
