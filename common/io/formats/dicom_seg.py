"""Labels as a DICOM Segmentation, which a PACS shows over the series that they came from."""

import io
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from ... import __version__
from ...core.label_table import Label, LabelTable, numbered_for_slicer
from ...core.segmentation import Segmentation
from ...errors import InputError, UsageError
from ..tables.rows import read_table
from .archive import open_file
from .dicom_series import choose_series
from .file_kinds import VOLUMES, header_file, split_name
from .lazy_image import LPS_TO_RAS

# Keywords of the SNOMED CT codes in DICOM's own list, by a label's structure, parcel or tissue in lower case.
_CODES = {row["name"]: row["keyword"] for row in read_table(Path(__file__).with_name("dicom_codes.tsv"), ["name"])}
# They must be present in the source, but may be empty. Anonymisers remove them all the same.
_MAY_BE_EMPTY = ("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID")
_WAY_OUT = "leave out dicom_seg=true"


def check_installed() -> None:
    if not find_spec("highdicom"):
        raise UsageError("dicom_seg=true needs highdicom; install it with: pip install highdicom")


def check_source(path: Path) -> None:
    """Refuses, before any work is done, a scan that has no DICOM images to refer to."""
    if split_name(header_file(path))[1] in VOLUMES and path.is_file():
        cause = "is not DICOM, and a DICOM Segmentation must refer to the images of a DICOM series"
        raise InputError(path, f"{cause}; give that series, or {_WAY_OUT}")


def encode_dicom_seg(result: Segmentation, bundle: Mapping[str, str]) -> bytes:
    """A new series in the scan's study, with a binary segment for each label that occurs, in the table's order."""
    import highdicom as hd
    from pydicom.sr.codedict import codes

    present = LabelTable(tuple(label for label in result.table if result.volumes[label.index]) or result.table.labels)
    numbers, _ = numbered_for_slicer(result.labels, present)
    algorithm = hd.AlgorithmIdentificationSequence(bundle["name"], codes.DCM.ArtificialIntelligence, bundle["version"])
    try:
        with warnings.catch_warnings(action="ignore"):  # of values in the source that break the standard
            images, frames = _on_source_images(result, numbers.astype(np.min_scalar_type(len(present))))
            dataset = hd.seg.Segmentation(
                images,
                frames,
                "BINARY",
                [_segment(number, label, algorithm) for number, label in enumerate(present, 1)],
                series_instance_uid=hd.UID(),
                series_number=1000 + int(images[0].get("SeriesNumber") or 0),
                sop_instance_uid=hd.UID(),
                instance_number=1,
                manufacturer="brainbundles",
                manufacturer_model_name=_text(bundle["name"]),
                software_versions=__version__,
                device_serial_number="0",
                series_description=_text("DOUBTFUL: " * bool(result.doubts) + f"{bundle['name']} segmentation"),
                content_qualification="RESEARCH",
                specific_character_set="ISO_IR 192",
            )
            if result.doubts:
                dataset.ImageComments = "\r\n".join(result.doubts)
            dataset.save_as(content := io.BytesIO())
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"has DICOM headers that allow no DICOM Segmentation ({' '.join(str(error).split())})"
        raise InputError(result.scan.path, f"{cause}; export the original series, or {_WAY_OUT}") from error
    return content.getvalue()


def _on_source_images(result: Segmentation, numbers: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The headers of the scan's files, and `numbers` as (frames, rows, columns) in the order of their frames."""
    import pydicom

    slices = sorted(choose_series(result.scan.path)[0], key=lambda one: (one.file, one.frame))
    places = apply_affine(np.linalg.inv(result.scan.affine) @ LPS_TO_RAS, [one.position for one in slices])
    images = []
    for file in dict.fromkeys(one.file for one in slices):
        with open_file(file) as stream:
            images.append(image := pydicom.dcmread(stream, stop_before_pixels=True, force=True))
        image.decode()
        for keyword in (*_MAY_BE_EMPTY, "StudyDate", "StudyTime"):
            image.setdefault(keyword, "")
        if image.PatientSex not in ("M", "F", "O"):
            image.PatientSex = ""
        if not image.get("FrameOfReferenceUID"):
            image.FrameOfReferenceUID = pydicom.uid.generate_uid(entropy_srcs=[image.SeriesInstanceUID])
    return images, numbers.T[np.rint(places[:, 2]).astype(int)]


def _segment(number: int, label: Label, algorithm: Any) -> Any:
    """A structure without a code of its own, such as a gyrus, is its tissue in the region of its parcel."""
    import highdicom as hd
    from pydicom.sr.codedict import codes

    own = _code(label.structure)
    segment = hd.seg.SegmentDescription(
        number,
        _text(label.name),
        codes.SCT.AnatomicalStructure if own else codes.SCT.Tissue,
        own or _code(label.tissue) or codes.SCT.Tissue,
        "AUTOMATIC",
        algorithm,
        anatomic_regions=None if own else [_code(label.parcel) or codes.SCT.Brain],
        display_color=hd.color.CIELabColor.from_rgb(*bytes.fromhex(label.color[1:])),
    )
    segment.SegmentDescription = f"label {label.index}"
    if label.side:
        side = hd.sr.CodedConcept.from_code(codes.SCT.Left if label.side == "left" else codes.SCT.Right)
        segment.SegmentedPropertyTypeCodeSequence[0].SegmentedPropertyTypeModifierCodeSequence = [side]
    return segment


def _code(name: str) -> Any:
    """From `_CODES`, or else of that very name among DICOM's structures of the central nervous system (CID 7153)."""
    from pydicom.sr.codedict import codes

    if keyword := _CODES.get(name.lower()):
        return getattr(codes.SCT, keyword)
    return next((code for code in codes.CID7153.concepts.values() if code.meaning.lower() == name.lower()), None)


def _text(text: str) -> str:
    """As DICOM's long string allows it."""
    return " ".join(text.replace("\\", "/").split()).encode()[:64].decode(errors="ignore")
