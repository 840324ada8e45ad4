"""What highdicom wrote is read back with dcmqi, which is built on DCMTK and ITK, and with plain pydicom."""

import gzip
import json
import shutil
import subprocess
import sysconfig
from io import BytesIO
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from nibabel.affines import apply_affine

from brainbundles.assets import ASSETS
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.io.formats.dicom_seg import encode_dicom_seg
from brainbundles.io.read import read_labels, read_scan, read_volume
from brainbundles.io.tables.rows import read_label_table

from ....variants import dicom

pytest.importorskip("highdicom")
STRUCTURES = read_label_table(ASSETS / "structures.tsv")
BUNDLE = {"name": "slant", "version": "1.0"}


def written(series, ids, table=STRUCTURES, doubts=()):
    """The voxels' values choose among `ids`, so that no two neighbours need agree."""
    scan = read_scan(series)
    labels = np.array([0, *ids])[scan.data.astype(int) % (len(ids) + 1)]
    path = series.parent / "seg.dcm"
    path.write_bytes(encode_dicom_seg(Segmentation(scan, labels, labels > 0, table, doubts), BUNDLE))
    return path, labels, scan


def read_by_dcmqi(path):
    """For each segment: its attributes, and the RAS+ positions of its voxels."""
    if not (program := shutil.which("segimage2itkimage", path=sysconfig.get_path("scripts"))):
        pytest.skip("dcmqi is not installed")
    (folder := path.parent / "dcmqi").mkdir()
    arguments = ["--inputDICOM", path, "--outputDirectory", folder, "--outputType", "nrrd"]
    subprocess.run([program, *arguments], check=True, capture_output=True)
    for number, layer in enumerate(json.loads((folder / "meta.json").read_text())["segmentAttributes"], 1):
        image = read_labels(folder / f"{number}.nrrd")
        for each in layer:
            yield each, apply_affine(image.affine, np.argwhere(image.data == each["labelID"]))


@pytest.mark.parametrize("kind", ["axial", "oblique", "sagittal", "enhanced"])
def test_another_library_finds_each_voxel_in_its_place(kind, volume, oblique, tmp_path):
    affine = {"axial": np.diag([-1.1, -0.9, 4, 1]), "sagittal": oblique[[2, 0, 1, 3]]}.get(kind, oblique)
    path, labels, scan = written(dicom(volume, affine, tmp_path, enhanced=kind == "enhanced"), [4, 48, 207])
    by_name, back = {label.name: label for label in STRUCTURES}, np.zeros_like(labels)
    for attributes, points in read_by_dcmqi(path):
        label, voxels = by_name[attributes["SegmentLabel"]], apply_affine(np.linalg.inv(scan.affine), points)
        assert np.abs(voxels - voxels.round()).max() < 0.01
        back[tuple(voxels.round().astype(int).T)] = label.index
        assert attributes["SegmentDescription"] == f"label {label.index}"
        assert attributes["recommendedDisplayRGBValue"] == pytest.approx([*bytes.fromhex(label.color[1:])], abs=2)
    assert np.array_equal(back, labels)


@pytest.mark.parametrize("tilted", [False, True])
def test_each_frame_refers_to_the_image_that_it_lies_on(tilted, volume, oblique, tmp_path):
    series = dicom(volume, oblique, tmp_path, PatientName="Müller^Jörg", SpecificCharacterSet="ISO_IR 100")
    sources = {}
    for file in series.iterdir():
        image = pydicom.dcmread(file)
        position = np.array(image.ImagePositionPatient, float)
        along = np.array(image.ImageOrientationPatient[:3], float) * position[2] * 0.2 * tilted
        image.ImagePositionPatient = [f"{x:.5f}" for x in position + along]
        image.save_as(file)
        sources[image.SOPInstanceUID] = image
    seg = pydicom.dcmread(written(series, [4, 48])[0])
    assert (seg.Modality, seg.StudyInstanceUID, seg.PatientName) == ("SEG", "2.25.1", "Müller^Jörg")
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == "2.25.1.1" != seg.SeriesInstanceUID
    assert seg.NumberOfFrames == 2 * 10
    for groups, frame in zip(seg.PerFrameFunctionalGroupsSequence, seg.pixel_array, strict=True):
        source = sources[groups.DerivationImageSequence[0].SourceImageSequence[0].ReferencedSOPInstanceUID]
        assert groups.PlanePositionSequence[0].ImagePositionPatient == source.ImagePositionPatient
        number = groups.SegmentIdentificationSequence[0].ReferencedSegmentNumber
        assert np.array_equal(frame, source.pixel_array % 3 == number)


def test_codes_and_doubts(volume, oblique, tmp_path):
    table = LabelTable((*STRUCTURES, Label(900, "Läsion\\" + "x" * 70, "#102030")))
    path, _, _ = written(dicom(volume, oblique, tmp_path), table.channel_ids[1:], table, ("The crown is cut off.",))
    seg, found = pydicom.dcmread(path), {}
    for segment in seg.SegmentSequence:
        kind = segment.SegmentedPropertyTypeCodeSequence[0]
        others = [
            *kind.get("SegmentedPropertyTypeModifierCodeSequence", []),
            *segment.get("AnatomicRegionSequence", []),
        ]
        found[segment.SegmentLabel] = [code.CodeMeaning.lower() for code in (kind, *others)]
        if segment.SegmentLabel == "Left Hippocampus":
            assert (kind.CodingSchemeDesignator, kind.CodeValue) == ("SCT", "5366008")
    assert found["Left Hippocampus"] == ["hippocampus", "left"] and found["3rd Ventricle"] == ["third ventricle"]
    assert found["Right PrG precentral gyrus"] == ["gray matter", "right", "frontal lobe"]
    assert [name for name, codes in found.items() if codes[0] == "tissue"] == ["Läsion/" + "x" * 56]
    assert len(found) == 135
    assert seg.SeriesDescription.startswith("DOUBTFUL") and seg.ImageComments == "The crown is cut off."


FLAWS = {
    "birth date of zeros": lambda image: image.update({"PatientBirthDate": "00000000", "PatientSex": "female"}),
    "old date and time": lambda image: image.update({"StudyDate": "2019.03.04", "StudyTime": "10:15:30"}),
    "words for numbers": lambda image: image.update({"StudyDate": "yesterday", "StudyID": "x" * 30}),
    "no thickness": lambda image: image.pop("SliceThickness"),
    "wrong spacing": lambda image: image.update({"SpacingBetweenSlices": -1}),
    "no UIDs": lambda image: [image.pop(f"{level}InstanceUID") for level in ("Study", "Series")],
    "UIDs for each slice": lambda image: image.update({"SeriesInstanceUID": pydicom.uid.generate_uid()}),
    "rounded orientation": lambda image: image.update(
        {"ImageOrientationPatient": [f"{x + 1e-6 * image.InstanceNumber:.6f}" for x in image.ImageOrientationPatient]}
    ),
    "coarse orientation": lambda image: image.update(
        {"ImageOrientationPatient": [f"{x:.3f}" for x in image.ImageOrientationPatient]}
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("flaw", FLAWS)
def test_any_series_that_can_be_read_gets_one(flaw, volume, oblique, tmp_path):
    series = dicom(volume, oblique, tmp_path)
    for file in series.iterdir():
        FLAWS[flaw](image := pydicom.dcmread(file))
        image.save_as(file)
    path, labels, _ = written(series, [4])
    seg = pydicom.dcmread(path)
    assert seg.pixel_array.sum() == np.count_nonzero(labels)
    (measures,) = seg.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence
    assert [measures.SliceThickness, measures.SpacingBetweenSlices] == pytest.approx([4, 4], abs=1e-3)
    assert (seg.StudyDate, seg.StudyTime) == (("20190304", "101530") if flaw == "old date and time" else ("", ""))


def test_philips_enhanced_file_is_referred_to_frame_by_frame_in_a_small_file(tmp_path):
    with gzip.open(Path(nibabel.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz") as file:
        source = pydicom.dcmread(file)
    source.PatientWeight = 81
    source.save_as(tmp_path / "a.dcm")
    scan = read_volume(tmp_path / "a.dcm")
    labels = np.zeros(scan.data.shape, int)
    labels[100:120, 90:130, 40:60] = 4
    content = encode_dicom_seg(Segmentation(scan, labels, labels > 0, STRUCTURES), BUNDLE)
    seg = pydicom.dcmread(BytesIO(content))
    assert len(content) < len(seg.PixelData) / 20 and "PatientWeight" not in seg
    (whole,) = seg.ReferencedSeriesSequence[0].ReferencedInstanceSequence
    assert (whole.ReferencedSOPClassUID, whole.ReferencedSOPInstanceUID) == (source.SOPClassUID, source.SOPInstanceUID)
    assert seg.NumberOfFrames == 20
    for groups in seg.PerFrameFunctionalGroupsSequence:
        (image,) = groups.DerivationImageSequence[0].SourceImageSequence
        theirs = source.PerFrameFunctionalGroupsSequence[image.ReferencedFrameNumber - 1]
        positions = [each.PlanePositionSequence[0].ImagePositionPatient for each in (groups, theirs)]
        np.testing.assert_allclose(*np.array(positions, float), atol=1e-5)


def test_the_setting_adds_the_file_for_dicom_and_refuses_other_scans(toy, make_scan, command, tmp_path):
    nifti, out = make_scan("a.nii"), tmp_path / "out"
    series = dicom(read_scan(nifti).data.astype(np.int16), np.diag([3.0, 3, 3, 1]), tmp_path)
    zipped = Path(shutil.make_archive(tmp_path / "zipped", "zip", series))
    assert command("run", toy, series, "-o", out).status == 0 and not [*out.glob("*.dcm")]

    status, _, errors = command("run", toy, series, zipped, nifti, "-o", out, "--set", "dicom_seg=true")
    assert status == 1 and len(errors) == 1 and "a.nii: is not DICOM" in errors[0]
    assert [pydicom.dcmread(path).pixel_array.sum() for path in out.rglob("*_desc-toycuts_dseg.dcm")] == [12**3] * 2
    assert "1 done before" in command("run", toy, series, "-o", out, "--set", "dicom_seg=true").out
