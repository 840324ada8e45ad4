from datetime import datetime

import pytest

from brainbundles.core.scan import Visit
from brainbundles.io.formats.dicom_visit import visit_of
from brainbundles.io.read import read_scan, read_visit

from ....variants import dicom, nifti


@pytest.mark.parametrize(
    ("stated", "born", "age"),
    [
        ("064Y", "19550701", 64.5),
        ("064Y", "19000101", 64),
        ("064Y", "19800101", 64),
        ("064Y", "00000000", 64),
        ("", "1955.07.01", 64.5),
        ("000Y", "20200106", None),
        ("", "19000101", None),
        ("", "19700101", None),
        ("006M", "20190620", 0.5),
        ("old", "", None),
    ],
)
def test_the_age_survives_anonymisers(stated, born, age):
    assert visit_of({"PatientAge": stated, "PatientBirthDate": born, "StudyDate": "20200106"}).age == age


@pytest.mark.parametrize("name", ["POST GAD", "T1 MPRAGE C+", "T1+C", "t1_km", "T1 postcontrast", "preop T1 Gd", "T1c"])
def test_names_of_scans_with_an_agent(name):
    assert visit_of({"SeriesDescription": name}).has_contrast_agent


@pytest.mark.parametrize("name", ["PRE GAD", "T1 pre Gd", "T1 pre", "t1_nativ", "T1 w/o contrast", "T1 non-con"])
def test_a_name_that_says_without_goes_before_the_protocols_agent(name):
    assert not visit_of({"SeriesDescription": name, "ContrastBolusAgent": "Gadovist"}).has_contrast_agent


def test_other_names_leave_it_to_the_field():
    assert not visit_of({"SeriesDescription": "T1 space cor post-op", "ContrastBolusAgent": "NONE"}).has_contrast_agent
    assert visit_of({"SeriesDescription": "T1 pre-op", "ContrastBolusAgent": "Dotarem"}).has_contrast_agent


def test_a_scan_has_its_visit_and_never_prints_who_or_when(volume, oblique, tmp_path):
    folder = dicom(volume, oblique, tmp_path, PatientAge="031Y", PatientSex="F", StudyDate="20200106", StudyTime="0930")
    visit = read_scan(folder).visit
    assert visit == read_visit(folder) == Visit(31, "F", False, datetime(2020, 1, 6, 9, 30), "one")
    assert repr(visit) == "Visit(age=31.0, sex='F', has_contrast_agent=False)"
    assert read_visit(nifti(volume, oblique, tmp_path)) == Visit()
