"""Whole exports, as archives and anonymisers lay them out. Each series has its number as its largest value."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan

from ....variants import dicom

PATIENT = {"PatientName": "Müller^Jörg", "PatientBirthDate": "19550701", "StudyDate": "20190304"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(folder, number, name, spacing=2.0, **elements):
    data, affine = np.pad(np.full((6, 6, 10), number), 1), np.diag([5, 5, spacing, 1])
    made = dicom(data, affine, Path("made"), series=number, SeriesDescription=name, **elements)
    return move(sorted(made.iterdir()), folder)


def move(files, folder):
    Path("in", folder).mkdir(parents=True, exist_ok=True)
    return [file.rename(Path("in", folder, file.name)) for file in files]


def found(inputs="in", contrast="T1w"):
    """The series by the place of its result, and the `missing` rows."""
    scans = find_scans(inputs, contrasts=[contrast])
    read = {(scan.folder / scan.stem).as_posix(): read_scan(scan.path).data for scan in scans}
    assert all(data.shape == (8, 8, 12) for data in read.values())
    return {name: data.max() for name, data in read.items()} | {each.name: None for each in scans.passed_over}


@pytest.mark.parametrize("folders", [("0", "1", "2"), ("8", "9", "10"), ("d", "d/001", "d/002")])
@pytest.mark.parametrize("has_others", [False, True])
def test_a_series_in_several_folders_is_one_scan(folders, has_others):
    files = export(folders[0], 2, "t1")
    move(files[5:11], folders[1])
    move(files[11:], folders[2])
    if has_others:
        export(folders[0], 1, "t2")
        export(folders[2], 3, "flair")
    assert [*found().values()] == [2]
    assert [*found(contrast="FLAIR").values()] == [3 if has_others else None]


def test_a_copy_beside_a_series_is_no_part_of_it():
    export("a", 2, "t1")
    shutil.copytree("in/a", "in/b")
    assert found() == {"a": 2, "b": 2} and not read_scan("in/a").notes


@pytest.mark.parametrize("uid", ["2.25.1", "2.25.2"])
def test_each_visit_in_a_folder_is_a_session(uid):
    export("p", 2, "t1_mprage", StudyDate="20210301")
    export("p", 3, "t1_se", 4, StudyDate="20200106", StudyInstanceUID=uid)
    export("p", 4, "flair", StudyDate="20210301")
    assert found() == {"p_ses-1": 3, "p_ses-2": 2}
    assert found(contrast="FLAIR") == {"p_ses-2_FLAIR": 4, "p": None}


def test_people_of_one_identity_with_other_protocols_do_not_vanish():
    export("first/t1", 2, "t1_mprage")
    export("second/t1", 5, "t1_se_tra", 4)
    export("third/t2", 6, "t2_tse")
    export("first/other", 7, "t1_se_tra", 4, PatientSex="F")
    assert found() == {"first/t1": 2, "second/t1": 5, "third/t2": None, "first/other": 7}


@pytest.mark.parametrize("layout", ["{name}/2006/I{number}", "{number}/resources/DICOM/files", "{number}/x.dicom"])
def test_series_in_deep_folders_are_one_study(layout):
    for number, name in enumerate(["Axial FLAIR", "MPRAGE", "MPRAGE post"], 1):
        export(layout.format(name=name.replace(" ", "_"), number=number), number, name)
    assert [*found().values()] == [2]


def test_a_flair_is_known_by_its_timing_or_by_being_alone():
    export("a", 1, "t1")
    export("a", 2, "", InversionTime=2500, EchoTime=90)
    export("b", 3, "", PatientID="two")
    assert found(contrast="FLAIR") == {"a_FLAIR": 2, "b_FLAIR": 3}


def test_folders_that_an_export_named_after_the_patient_are_not_mirrored():
    export("MÜLLER_JÖRG_4711/HEAD_20190304/t1", 2, "t1", **PATIENT)
    export("P017_04.03.2019/t1", 3, "t1", **PATIENT | {"PatientName": "P017", "PatientID": "P017"})
    export("sub-02/ses-20190304/t1", 4, "t1", **PATIENT | {"PatientID": "two"})
    first, second, third = found()
    assert [part[:-8] for part in first.split("/")] == ["anon-", "HEAD_anon-", ""]
    assert second.startswith("P017_anon-") and third == "sub-02/ses-20190304/t1"
    (named,) = find_scans(next(Path("in").glob("M*")))  # as a shell's in/* gives it
    assert "LLER" not in f"{named.folder}/{named.stem}"
    export("JÖRG_MÜLLER", 5, "t1", **PATIENT)
    assert [each.stem[:-8] for each in find_scans("in/JÖRG_MÜLLER")] == ["anon-"]


@pytest.mark.parametrize("named", ["in", "in/p/*"])
def test_no_written_file_has_the_name_of_a_dicom_file(named, toy, make_scan, command):
    head = read_scan(make_scan("a.nii")).data.astype(np.int16)
    for folder, visits in ({"p": [1, 2]} | ({"gap": [1], "tie": [1, 1], "cut": [1]} if named == "in" else {})).items():
        for number, visit in enumerate(visits, 1):
            study = {"PatientID": folder, "StudyInstanceUID": f"2.25.{visit}"}
            made = dicom(head, np.diag([3.0, 3, 3, 1]), Path("made"), series=number, **study)
            files = move([x.rename(x.with_name(f"SURNAME.{x.name}.2019.03.04.IMA")) for x in made.iterdir()], folder)
        damaged = Path("in", folder, "SURNAME.IMA") if folder == "p" else min(files)
        damaged.write_bytes(min(files).read_bytes()[: {"cut": -100, "tie": None}.get(folder, 200)])
    assert command("run", toy, *Path().glob(named), "-o", "out").status == 1
    written = [file for file in Path("out").rglob("*") if file.is_file()]
    assert sum(file.name.endswith("_dseg.json") for file in written) == 2
    for file in written:
        assert b"SURNAME" not in bytes(file) + file.read_bytes(), file


@pytest.mark.parametrize(
    ("name", "stem"),
    [("scan.dcm", "scan"), ("Jörg Müller.dcm", "p_series-2"), ("X.2019.03.04.dcm", "p_series-2")],
)
def test_an_enhanced_file_keeps_the_name_that_its_user_gave(name, stem):
    (file,) = export("p", 2, "t1", enhanced=True, **PATIENT)
    assert found(file.rename(file.with_name(name))) == {stem: 2}
