import shutil

import numpy as np
import pydicom
import pytest

from brainbundles.io.read import read_scan, source_files

from ...variants import dicom


@pytest.fixture
def study(volume, oblique, tmp_path):
    """Writes series 1, 2, ... into one folder. Each has its number as its largest value."""

    def write(*series):
        for number, elements in enumerate(series, 1):
            elements = {"SeriesDescription": elements} if isinstance(elements, str) else elements
            folder = dicom((volume[:12, :12, :8] > 0) * number, oblique, tmp_path, series=number, **elements)
        return folder

    return write


@pytest.mark.parametrize(
    "name",
    ["T1W_3D_TFE", "sT1W", "3DT1", "anat-T1w", "MPRAGE GRAPPA2", "MP-RAGE", "Sag IR-FSPGR", "Ax BRAVO", "T1 FLAIR"],
)
def test_the_t1_is_known_by_its_name(name, study):
    scan = read_scan(study("t2_space", name, "rest1_bold"))
    assert scan.data.max() == 2
    assert scan.notes == (f'of 3 DICOM series, series 2 "{name}" was read',)


@pytest.mark.parametrize(
    "other",
    [
        "t1_localizer",
        "T1 map",
        "t1_mprage post",
        "T1 +C",
        "mp2rage_INV1",
        {"ContrastBolusAgent": "Gadovist"},
        {"ImageType": ["DERIVED", "PRIMARY", "MPR"]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "P"], "SeriesInstanceUID": "2.25.1.2", "SeriesNumber": 2},
        {"Modality": "CT"},
        {"ImagePositionPatient": None},
    ],
    ids=str,
)
def test_the_plain_t1_is_preferred(other, study):
    assert read_scan(study(other, "t1_mprage")).data.max() == 2


@pytest.mark.parametrize("elements", [{"SequenceName": "*tfl3d1_16ns"}, {"AcquisitionContrast": "T1"}])
def test_the_sequence_tells_where_the_description_was_removed(elements, study):
    assert read_scan(study("", {"SeriesDescription": ""} | elements)).data.max() == 2


def test_two_t1_series_are_listed_and_a_file_picks_one(study, refusal):
    folder = study("T1 first", "T2", "T1 again")
    assert refusal(folder) == (
        'holds several T1 series: series 1 "T1 first" (8 slices, file IM1_0000), series 3 "T1 again" '
        "(8 slices, file IM3_0000); name one file of the series that you want"
    )
    assert read_scan(folder / "IM3_0000").data.max() == 3
    assert {file.name[:3] for file in source_files(folder / "IM2_0005")} == {"IM2"}


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (("T2", "FLAIR"), 'none is named as a T1: series 1 "T2"'),
        (("T2", {"PatientID": "two"}), "several patients"),
        (({}, {"SeriesInstanceUID": "2.25.1.1", "SeriesNumber": 1, "EchoNumbers": 2}), "several T1 series"),
    ],
)
def test_no_guess_is_made(series, cause, study, refusal):
    assert cause in refusal(study(*series))


def test_copies_reports_and_other_files_are_passed_over(study):
    folder = study("unnamed")
    expected = read_scan(folder)
    shutil.copy(folder / "IM1_0002", folder / "IM1_0002 (copy)")
    for name in ("notes.txt", "._IM1_0001.dcm", "DICOMDIR"):
        (folder / name).write_text("something else")
    report = pydicom.dcmread(folder / "IM1_0000", stop_before_pixels=True)
    del report.Rows
    report.SOPClassUID = pydicom.uid.BasicTextSRStorage
    report.save_as(folder / "report.dcm")
    scan = read_scan(folder.parent)
    np.testing.assert_array_equal(scan.data, expected.data)
    assert scan.notes == ()


def test_a_series_uid_for_each_slice(study):
    folder = study("T1")
    for number, file in enumerate(sorted(folder.iterdir())):
        dataset = pydicom.dcmread(file)
        dataset.SeriesInstanceUID = f"2.25.9.{number}"
        dataset.save_as(file)
    assert read_scan(folder).data.shape == (12, 12, 8)


def test_a_reference_image_in_another_plane_is_left_out(study):
    folder = study("T1")
    dataset = pydicom.dcmread(folder / "IM1_0000")
    dataset.SOPInstanceUID, dataset.ImageOrientationPatient = "2.25.9", [0, 1, 0, 0, 0, -1]
    dataset.save_as(folder / "IM0")
    assert folder / "IM0" not in source_files(folder)
