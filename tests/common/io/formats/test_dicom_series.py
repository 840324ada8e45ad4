import shutil

import numpy as np
import pydicom
import pytest

from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan, source_files
from brainbundles.io.search.contrasts import CONTRASTS

from ....variants import dicom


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
        "T1 C+",
        "Ax 3DTOF SPGR",
        "Sag T1 C-spine",
        {"ImageType": ["ORIGINAL", "PRIMARY", "R"]},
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
        'holds several T1 series: series 1 "T1 first" (8 slices, file 1), series 3 "T1 again" '
        "(8 slices, file 17); name one file of the series that you want (they are counted in sorted order)"
    )
    assert read_scan(folder / "IM3_0000").data.max() == 3
    assert {file.name[:3] for file in source_files(folder / "IM2_0005")} == {"IM2"}


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (("T2", "FLAIR"), 'none is named as a T1: series 1 "T2"'),
        (("T2", {"PatientID": "two"}), "several patients"),
        (("T1", {"StudyInstanceUID": "2.25.2"}), "several visits"),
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


@pytest.mark.parametrize("count", [1, 2, 3])
def test_ids_of_its_own_for_each_slice(count, study):
    folder = study("T1")
    for number, file in enumerate(sorted(folder.iterdir())):
        dataset = pydicom.dcmread(file)
        dataset.update(
            dict.fromkeys(["SeriesInstanceUID", "StudyInstanceUID", "PatientID"][:count], f"2.25.9.{number}")
        )
        dataset.save_as(file)
    (found,) = find_scans(folder, contrasts=["T1w"])
    assert (found.stem, read_scan(found.path).data.shape) == ("dicom", (12, 12, 8))
    assert len(find_scans(sorted(folder.iterdir()))) == 1


def test_a_reference_image_in_another_plane_is_left_out(study):
    folder = study("T1")
    dataset = pydicom.dcmread(folder / "IM1_0000")
    dataset.SOPInstanceUID, dataset.ImageOrientationPatient = "2.25.9", [0, 1, 0, 0, 0, -1]
    dataset.save_as(folder / "IM0")
    assert folder / "IM0" not in source_files(folder)


DERIVED = ["DERIVED", "PRIMARY", "M"]


def named(description, *kinds, **more):
    return {"SeriesDescription": description, "ImageType": [*kinds] or ["ORIGINAL", "PRIMARY", "M"], **more}


# The series, with the distance of their slices; the last is the one that a person would take.
STUDIES = {
    "corrected": [(named("t1_mprage_ND"), 1), (named("t1_mprage", *DERIVED, "DIS3D"), 1)],
    "normalised": [(named("t1_mprage"), 1), (named("t1_mprage", "ORIGINAL", "PRIMARY", "M", "NORM"), 1)],
    "combination": [
        (named("memprage", EchoNumbers=1), 1),
        (named("memprage", EchoNumbers=2), 1),
        (named("memprage RMS", *DERIVED), 1),
    ],
    "mp2rage": [
        (named("t1_mp2rage_INV1"), 1),
        (named("t1_mp2rage_INV_2"), 1),
        (named("t1_mp2rage_T1_Images"), 1),
        (named("t1_mp2rage_UNI_MPR_tra", *DERIVED, "MPR"), 1),
        (named("t1_se_tra"), 5),
        (named("t1_mp2rage_UNI_Images", *DERIVED, "UNI"), 1),
    ],
    "MPRAGE by Siemens' short name": [(named("T1 AX", *DERIVED), 1), (named("t1_mpr_ns_sag"), 1)],
    "field map": [(named("B0_map", AcquisitionContrast="T1"), 1), (named("T1W_3D_TFE"), 1)],
    "map by type": [(named("T1 fit", "ORIGINAL", "PRIMARY", "T1 MAP"), 1), (named("T1 SE"), 4)],
    "3D with gadolinium": [(named("Ax T1"), 5), (named("BRAVO +C"), 1)],
    "angiogram": [(named("Ax 3DTOF SPGR"), 1), (named("Ax T1 SE"), 4)],
    "real part": [(named("t2_tse"), 4), (named("t1_tir", "ORIGINAL", "PRIMARY", "R"), 4)],
    "before gadolinium": [(named(f"T1 {when} GAD", ContrastBolusAgent="Gadovist"), 1) for when in ("POST", "PRE")],
    "only the field tells": [(named("T1 GAD", ContrastBolusAgent="Gadovist"), 1), (named("T1 GAD"), 1)],
    "Phoenix": [(named("PhoenixZIPReport", SequenceName="tfl3d1"), 1), (named("mprage"), 1)],
}


@pytest.mark.parametrize("apart", [False, True], ids=["one folder", "a folder each"])
@pytest.mark.parametrize("name", STUDIES)
def test_the_series_is_chosen_as_a_person_would(name, apart, tmp_path):
    for number, (elements, spacing) in enumerate(STUDIES[name], 1):
        folder = tmp_path / str(number) if apart else tmp_path
        data = np.pad(np.full((6, 6, 6), number), 1)
        dicom(data, np.diag([1.0, 1, spacing, 1]), folder, series=number, **elements)
    (found,) = find_scans(tmp_path)
    scan = read_scan(found.path)
    assert scan.data.max() == number
    assert f'series {number} "{elements["SeriesDescription"]}" was read' in found.note + "".join(scan.notes)


def test_a_map_is_read_only_if_its_file_is_named(study, refusal):
    folder = study("T1 map")
    assert "holds a map" in refusal(folder)
    assert read_scan(folder / "IM1_0000").data.max() == 1


def test_a_folder_of_documents_in_a_study_is_no_scan(study, tmp_path):
    folder = study("T1")
    report = pydicom.dcmread(folder / "IM1_0000", stop_before_pixels=True)
    del report.Rows
    report.SOPClassUID = pydicom.uid.EnhancedSRStorage
    (tmp_path / "phoenix").mkdir()
    report.save_as(tmp_path / "phoenix" / "1.dcm")
    assert [scan.path for scan in find_scans(tmp_path)] == [folder]


def test_each_contrast_of_a_study_is_a_scan_with_a_name_of_its_own(study):
    dual = [named("pd+t2_tse", EchoTime=time) for time in (12, 96)]
    folder = study("t2_swi", "T2 FLAIR", *dual, "T1 FLAIR")
    found = {scan.stem: read_scan(scan.path).data.max() for scan in find_scans(folder, contrasts=CONTRASTS)}
    assert found == {"dicom_FLAIR": 2, "dicom_PDw": 3, "dicom_T2w": 4, "dicom": 5}


def test_a_disc_is_read_by_its_index(study, tmp_path):
    study("T2", "T1")
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    (found,) = find_scans(tmp_path / "DICOMDIR")
    assert (found.stem, found.folder.parts) == (tmp_path.name, ())
    assert read_scan(found.path).data.max() == read_scan(tmp_path / "DICOMDIR").data.max() == 2
