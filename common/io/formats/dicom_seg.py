"""Labels as a DICOM Segmentation, which a PACS shows over the series that they came from."""

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...core.label_table import Label, LabelTable, numbered_for_slicer
from ...core.segmentation import Segmentation
from ...errors import InputError, UsageError
from ..tables.rows import read_table
from .dicom import ordered_slices
from .dicom_headers import Slice, read_dataset
from .dicom_series import Candidate
from .file_kinds import VOLUMES, header_file, split_name

# Keywords of the SNOMED CT codes in DICOM's own list, by a label's structure, parcel or tissue in lower case.
_CODES = {row["name"]: row["keyword"] for row in read_table(Path(__file__).with_name("dicom_codes.tsv"), ["name"])}
# All that is taken of the patient and the study. A value that breaks the standard is left empty.
_COPIED = (
    *("PatientName", "PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientSex"),
    *("StudyID", "StudyDate", "StudyTime", "AccessionNumber"),
)


def check_installed() -> None:
    if not find_spec("highdicom"):
        raise UsageError("dicom_seg=true needs highdicom; install it with: pip install highdicom")


def check_source(path: Path) -> None:
    """Refuses, before any work is done, a scan that has no DICOM images to refer to."""
    if split_name(header_file(path))[1] in VOLUMES and path.is_file():
        cause = "is not DICOM, and a DICOM Segmentation must refer to the images of a DICOM series"
        raise InputError(path, f"{cause}; give that series, or leave out dicom_seg=true")


def encode_dicom_seg(result: Segmentation, bundle: Mapping[str, str]) -> bytes:
    """A new series in the scan's study, with a binary segment for each label that occurs, in the table's order."""
    import highdicom as hd
    from pydicom.sr.codedict import codes
    from pydicom.uid import DeflatedExplicitVRLittleEndian

    present = LabelTable(tuple(label for label in result.table if result.volumes[label.index]) or result.table.labels)
    numbers, _ = numbered_for_slicer(result.labels, present)
    algorithm = hd.AlgorithmIdentificationSequence(bundle["name"], codes.DCM.ArtificialIntelligence, bundle["version"])
    with warnings.catch_warnings(action="ignore"):  # of values in the source that break the standard
        slices = ordered_slices(result.scan.path)[0]
        headers = {file: read_dataset(file) for file in {one.file for one in slices}}
        images = _stand_ins(slices, headers[slices[0].file])
        number = slices[0].series.number
        dataset = hd.seg.Segmentation(
            images,
            numbers.T.astype(np.min_scalar_type(len(present))),
            "BINARY",
            [_segment(place, label, algorithm) for place, label in enumerate(present, 1)],
            series_instance_uid=hd.UID(),
            series_number=1000 + (int(number) % 10**9 if number.isdecimal() else 0),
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
        _refer_to_sources(dataset, dict(zip((image.SOPInstanceUID for image in images), slices, strict=True)), headers)
        if result.doubts:
            dataset.ImageComments = "\r\n".join(result.doubts)
        # Each segment has whole frames, nearly all zeros. Programs that read segmentations all take binary ones.
        dataset.file_meta.TransferSyntaxUID = DeflatedExplicitVRLittleEndian
        dataset.save_as(content := io.BytesIO())
    return content.getvalue()


def _stand_ins(slices: list[Slice], header: Any) -> list[Any]:
    """A flawless classic image for each slice. highdicom refuses much that scanners and anonymisers write."""
    from pydicom import Dataset, config, uid, valuerep
    from pydicom.datadict import dictionary_VR

    def decimals(values: Any) -> list[str]:
        return [f"{value:.9g}" for value in np.round(values, 7).flat]

    first, axes = slices[0], np.asarray(slices[0].axes)
    spacing, gap = np.linalg.norm(axes, axis=1), Candidate.of(slices).spacing
    shared = {
        "SOPClassUID": uid.MRImageStorage,
        "Modality": "MR",
        "Columns": first.series.sides[0],
        "Rows": first.series.sides[1],
        "ImageOrientationPatient": decimals(axes / spacing[:, None]),
        "PixelSpacing": decimals(spacing[::-1]),
        "SliceThickness": decimals(first.thickness or gap),
        "SpacingBetweenSlices": decimals(gap),
    }
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        shared[keyword] = header.get(keyword) or uid.generate_uid(entropy_srcs=[keyword, first.instance])
    for keyword in _COPIED:
        kind, text = dictionary_VR(keyword), str(header.get(keyword) or "")
        text = re.sub({"DA": r"\D", "TM": ":"}.get(kind, "(?!)"), "", text)
        shared[keyword] = ""
        with suppress(ValueError):
            valuerep.validate_value(kind, text, config.RAISE)
            shared[keyword] = {"DA": valuerep.DA, "TM": valuerep.TM}.get(kind, str)(text) or ""
    shared["PatientSex"] = first.visit.sex or "O" * (shared["PatientSex"] == "O")
    images: list[Any] = [Dataset() for _ in slices]
    for image, one in zip(images, slices, strict=True):
        image.update(shared | {"SOPInstanceUID": uid.generate_uid(), "ImagePositionPatient": decimals(one.position)})
    return images


def _refer_to_sources(dataset: Any, slices: Mapping[str, Slice], headers: Mapping[Path, Any]) -> None:
    """Turn each reference to a stand-in, by its UID in `slices`, into one to the true image and frame."""
    series = dataset.ReferencedSeriesSequence[0]
    frames = [each.DerivationImageSequence[0] for each in dataset.PerFrameFunctionalGroupsSequence]
    for item in (*series.ReferencedInstanceSequence, *(each.SourceImageSequence[0] for each in frames)):
        if one := slices.get(item.ReferencedSOPInstanceUID):
            item.ReferencedSOPInstanceUID = one.instance or item.ReferencedSOPInstanceUID
            item.ReferencedSOPClassUID = headers[one.file].get("SOPClassUID") or item.ReferencedSOPClassUID
            if "NumberOfFrames" in headers[one.file]:
                item.ReferencedFrameNumber = one.frame + 1
    instances = {item.ReferencedSOPInstanceUID: item for item in series.ReferencedInstanceSequence}
    for item in instances.values():
        item.pop("ReferencedFrameNumber", None)
    series.ReferencedInstanceSequence = dataset.SourceImageSequence = [*instances.values()]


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
