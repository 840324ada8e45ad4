import os
import subprocess
import sys
from pathlib import Path

import pydicom
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from brainbundles.errors import UsageError
from brainbundles.io.formats.file_kinds import entity_of, scan_stem
from brainbundles.io.inputs import ScanInput, find_scans
from brainbundles.io.results.output_folder import REPLACED
from brainbundles.io.search.contrasts import parse_contrasts
from brainbundles.io.search.folders import is_bids

from ...variants import dicom


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    return list(names)


def results(*args, **kwargs):
    return [(scan.folder / scan.stem).as_posix() for scan in find_scans(*args, **kwargs)]


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("sub-01_T1w.nii.gz", "sub-01"),
        ("A_t1w.NII.GZ", "A"),
        ("a_T1w_run2.mgz", "a_run2"),
        ("T1w.nii", "T1w"),
        ("_T1w.nii", "_T1w"),
        ("a_T1weighted.nrrd", "a_T1weighted"),
        ("v1.2 é,$@.mnc.gz", "v1.2 é,$@"),
        ("1.3.12.2", "1.3.12.2"),
    ],
)
def test_stem(name, stem):
    assert scan_stem(name) == stem


def test_named_files_land_flat_and_folders_are_mirrored():
    touch("x/b.nii", "y/a_dseg.nii", "in/c.MGZ", "in/deep/er/d_T1w.nii.gz")
    assert results(["x/b.nii", "in", "y/a_dseg.nii", "missing.nii"]) == ["b", "c", "deep/er/d", "a_dseg", "missing"]
    assert find_scans(Path("x/b.nii")) == [ScanInput(Path("x/b.nii"), "b", Path())]


def test_a_scan_named_twice_counts_once_but_a_link_is_a_scan_of_its_own(tmp_path):
    touch("in/a.hdr", "in/a.IMG", "in/b.nii")
    Path("in/c.nii").symlink_to("b.nii")
    assert results(["in", "in/a.IMG", tmp_path / "in/b.nii", "in/../in/b.nii"]) == ["a", "b", "c"]


def test_a_folder_without_scans_is_left_to_fail_when_read():
    touch("empty/notes.txt", "a.nii")
    assert [scan.path for scan in find_scans(["empty", "a.nii"])] == [Path("empty"), Path("a.nii")]


@pytest.mark.parametrize("nothing", [[], "", None])
def test_no_input(nothing):
    with pytest.raises(UsageError, match="no input"):
        find_scans(nothing)


def test_a_search_passes_over_what_is_no_scan():
    touch("in/a.nii", "in/brainmask.mgz", "in/images/b.nii", "in/labels/b.nii", "in/out/c.nii", "in/a.json")
    touch("in/.a.nii", "in/.git/a.nii", "in/a_dseg.nii", "in/a-labels.nrrd", "in/a.seg.nrrd", "in/aparc+aseg.mgz")
    touch("in/a_desc-brain_mask.nii.gz", "in/a_label-GM_desc-x_probseg.nii.gz", "in/a_desc-gabdenoise_T1w.nii.gz")
    assert results("in", exclude=Path("in/out")) == ["a", "brainmask", "images/b"]
    assert results("in", exclude=Path("in")) == ["a", "brainmask", "images/b", "out/c"]


def test_links_are_followed_without_looping_and_dangling_ones_are_kept():
    touch("in/a.nii", "elsewhere/b.nii")
    Path("in/loop").symlink_to(".")
    Path("in/more").symlink_to("../elsewhere")
    Path("in/not_fetched.nii").symlink_to("absent")
    assert results("in") == ["a", "not_fetched", "more/b"]


def test_files_that_share_a_stem_keep_their_folders():
    files = touch("data/s1/anat/t1.nii", "data/s2/anat/T1.mgz", "data/s3/other.nii")
    assert results(files) == ["s1/anat/t1", "s2/anat/T1", "other"]
    assert results(["data/s1", "data/s2"]) == ["s1/anat/t1", "s2/anat/T1"]


def test_files_that_share_a_stem_and_a_folder_get_a_folder_each():
    touch("in/s/a.nii", "in/s/a.mgz", "in/s/a_T1w.nii.gz")
    assert results("in") == ["s/a_mgz/a", "s/a_nii/a", "s/a_T1w_nii_gz/a"]


@pytest.mark.parametrize("names", [["a.nii", "A.nii"], ["x/a.nii", "X/a.nii"], ["a.nii", "a.NII", "a.mgz"]])
def test_names_that_differ_in_case_only_stay_apart_on_any_file_system(names):
    places = results(names)
    assert len({place.casefold() for place in places}) == len(names)
    assert results(names[::-1]) == places[::-1]


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sets(st.from_regex(r"(x/|X/|a_nii/){0,2}[aA](_T1w)?\.(nii|NII|mgz)", fullmatch=True), min_size=1))
def test_every_scan_has_a_place_of_its_own_inside_the_output_folder(names):
    places = results(sorted(names))
    assert len({place.casefold() for place in places}) == len(names)
    assert not any(place.startswith(("/", "..")) for place in places)


@pytest.fixture
def bids():
    touch("ds/dataset_description.json", "ds/sourcedata/sub-01/anat/sub-01_T1w.nii", "ds/derivatives/x/sub-01_T1w.nii")
    touch(*(f"ds/sub-01/anat/sub-01_{end}" for end in ("T1w.nii.gz", "T1w.json", "T2w.nii.gz", "part-phase_T1w.nii")))
    touch("ds/sub-010/ses-a/anat/sub-010_ses-a_run-1_T1w.nii", "ds/sub-010/ses-a/func/sub-010_ses-a_bold.nii")
    return "ds"


def test_bids(bids):
    assert is_bids(bids)
    assert not is_bids("ds/sub-01")
    assert results(bids) == ["sub-01/anat/sub-01", "sub-010/ses-a/anat/sub-010_ses-a_run-1"]
    assert results("ds/sub-01") == ["anat/sub-01"]
    assert results(".") == [f"ds/{place}" for place in results(bids)]


@pytest.mark.parametrize("label", [["01"], ["sub-01"], "01"])
def test_participant_label(label, bids):
    assert results(bids, label) == ["sub-01/anat/sub-01"]


def test_unknown_participant(bids):
    with pytest.raises(UsageError, match="participant 1; choose from 01, 010"):
        find_scans(bids, ["01", "1"])


def test_a_dicom_folder_is_one_scan(volume, oblique, monkeypatch):
    folder = dicom(volume, oblique, Path("in/s1"))
    assert find_scans(folder) == [ScanInput(folder, "dicom", Path())]
    assert find_scans("in") == [ScanInput(folder, "dicom", Path("s1"))]
    assert results(sorted(folder.iterdir())) == ["IM1_0000"]
    monkeypatch.chdir(folder)
    assert results(".") == ["dicom"]


def test_of_a_study_with_a_folder_a_series_only_the_t1_is_taken(volume, oblique):
    dicom(volume, oblique, Path("in/1"), series=1, SeriesDescription="T2")
    dicom(volume, oblique, Path("in/2"), series=2)
    dicom(volume, oblique, Path("in/3"), series=3, SeriesDescription="unnamed", StudyInstanceUID="2.25.2")
    assert results("in") == ["2/dicom", "3/dicom"]


@pytest.mark.parametrize(
    "text",
    [
        "s/a.nii\ns/b, é.nii\n",
        '\ufeff# scans\r\n"s/a.nii"\r\n\r\n"s/b, é.nii"\r\n',
        "s\\a.nii;;\n;;\ns\\b, é.nii;;\n",
        'Cohort\nID,Path\n1,s/a.nii\n2,"s/b, é.nii"\n',
        "age;File name\n1;s/a.nii\n2;s/b, é.nii\n",
        "path\ns/a.nii\ns/b, é.nii\n",
        "lists/s/a.nii\nlists/s/b, é.nii\n",
        "s\n",
    ],
)
def test_lists(text):
    files = touch("lists/s/a.nii", "lists/s/b, é.nii")
    Path("lists/scans.CSV").write_bytes(text.encode())
    assert [scan.path for scan in find_scans("lists/scans.CSV")] == [Path(file) for file in files]


def test_a_list_with_accents_under_an_ascii_locale():
    Path("scans.txt").write_text(touch("Zoë.nii")[0], encoding="utf-8")
    code = "from brainbundles.io.inputs import find_scans; print(find_scans('scans.txt')[0].path.exists())"
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert subprocess.check_output([sys.executable, "-c", code], env=ascii_only).strip() == b"True"


def test_a_missing_entry_of_a_list_is_kept():
    touch("a.nii")
    Path("scans.txt").write_text("gone.nii\na.nii\n")
    assert results("scans.txt") == ["gone", "a"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("\n", "lists no scans"), ("id,age\n1,30\n", 'a column named "path"'), ("id,path\n1,\n", "line 2 has nothing")],
)
def test_bad_lists(text, cause, refusal):
    Path("scans.csv").write_text(text)
    assert cause in refusal("scans.csv", find_scans)


def passed_over(*args, **kwargs):
    return {each.name: each.reason for each in find_scans(*args, **kwargs).passed_over}


def test_bids_gives_the_uniform_image_where_there_is_no_t1w(bids):
    touch("ds/sub-01/anat/sub-01_UNIT1.nii", "ds/sub-03/anat/sub-03_UNIT1.nii", "ds/sub-03/anat/sub-03_T1map.nii")
    assert [scan.path.name for scan in find_scans(bids, "01,03")] == ["sub-01_T1w.nii.gz", "sub-03_UNIT1.nii"]


def test_subjects_and_sessions_without_the_contrast_are_named(bids):
    touch("ds/sub-04/dwi/sub-04_dwi.nii", "ds/sub-05/anat/sub-05_FLAIR.nii", "ds/sub-06.zip", "ds/code.zip")
    touch("ds/sub-010/ses-b/anat/sub-010_ses-b_T2w.nii", "ds/sub-010/ses-c/func/sub-010_ses-c_bold.nii")
    assert passed_over(bids, contrasts=["T1w"]) == {
        "sub-010/ses-b": "has no T1w scan, only T2w; ask for what it has with --set contrast=T2w",
        "sub-04": "has no T1w scan, only dwi",
        "sub-05": "has no T1w scan, only FLAIR; ask for what it has with --set contrast=FLAIR",
        "sub-06": "is an archive that is not opened; unpack it",
    }
    assert passed_over(bids, "01,05") == {"sub-05": "has no T1w scan, only FLAIR"}
    every = results(bids, "01,05", contrasts=parse_contrasts("all"))
    assert every == ["sub-01/anat/sub-01", "sub-01/anat/sub-01_T2w", "sub-05/anat/sub-05_FLAIR"]


def test_a_plain_folder_gives_the_t1_where_there_is_one():
    touch("in/a_T1w.nii", "in/a_T2w.nii", "in/b_FLAIR.nii", "in/c_t2.nii")
    assert results("in") == ["a", "a_T2w", "b_FLAIR", "c_t2"]
    assert results("in", contrasts=["T1w"]) == ["a", "b_FLAIR", "c_t2"]
    assert [bool(scan.note) for scan in find_scans("in", contrasts=["T1w"])] == [True, True, False]
    assert results(["in", "in/a_T1w.nii"], contrasts=["T2w"]) == ["a_T2w", "c_t2", "a"]
    assert list(passed_over("in", contrasts=["T2w"])) == ["b_FLAIR"]


def test_what_a_plain_folder_cannot_give_is_named():
    touch("in/s1/a.nii", "in/s1/a.PAR", "in/s2/a.PAR", "in/s3.tar.gz", "in/sub-4/notes.txt", "in/code/a.py")
    assert sorted(passed_over("in")) == ["s2/a.PAR", "s3", "sub-4"]


def test_a_study_without_a_t1_is_named(volume, oblique):
    for number, name in enumerate(["T2", "FLAIR"], 1):
        dicom(volume, oblique, Path(f"in/{number}"), series=number, SeriesDescription=name)
    assert results("in") == ["1/dicom", "2/dicom"]
    found = find_scans("in", contrasts=["T1w"])
    (study,) = found.passed_over
    assert not found and study.is_failure and study.reason.endswith("--set contrast=FLAIR,T2w")


@pytest.mark.parametrize("stray", ["010", "sub-010", "other.nii"])
@pytest.mark.parametrize("inside", [False, True])
def test_no_input_is_dropped_in_silence_by_a_participant_label(stray, inside, bids, monkeypatch):
    monkeypatch.chdir(bids if inside else ".")
    with pytest.raises(UsageError, match=f"--participant-label 01,{stray}"):
        find_scans(["." if inside else bids, stray], "01")


def test_a_participant_label_picks_among_subjects_that_are_named(bids):
    assert results(["ds/sub-01", "ds/sub-010"], "01") == ["anat/sub-01"]


@pytest.mark.parametrize("given", ["flair, t2", ("T2w", "FLAIR"), '["FLAIR","T2w"]'])
def test_contrasts_may_be_spelled_in_several_ways(given):
    assert parse_contrasts(given) == ("T2w", "FLAIR")


@pytest.mark.parametrize("given", ["", "CT", "T1w,dwi", 1])
def test_an_unknown_contrast_is_refused(given):
    with pytest.raises(UsageError, match="contrast takes"):
        parse_contrasts(given)


@pytest.mark.parametrize(
    "series",
    [
        [("a/t1", 1, "T1 RMS"), ("b/t1", 1, "T1")],
        [("sub-a/t1", 1, "T1 RMS"), ("sub-b/t1", 2, "T1")],
        [("a", 1, "T2"), ("a", 2, "T1 RMS"), ("b", 3, "T1")],
    ],
)
def test_people_who_were_given_one_identity_are_not_taken_for_one_study(series, volume, oblique):
    for folder, number, name in series:
        dicom(volume, oblique, Path("in"), series=number, SeriesDescription=name)
        Path("in", folder).mkdir(parents=True, exist_ok=True)
        for file in Path("in/dicom").iterdir():
            file.rename(Path("in", folder, file.name))
    assert results("in") == sorted({folder for folder, _, _ in series})


def in_one_folder(folder, volume, affine, *series, **elements):
    for number, name in series:
        dicom(volume, affine, Path("made"), series=number, SeriesDescription=name, **elements)
    Path(folder).parent.mkdir(exist_ok=True)
    return Path("made/dicom").rename(folder)


def test_people_of_one_identity_in_folders_side_by_side_are_all_taken(volume, oblique):
    in_one_folder("in/a", volume, oblique, (2, "T1"))
    in_one_folder("in/b", volume, oblique, (2, "T1 post"))
    assert results("in", contrasts=["T1w"]) == ["a", "b"]


def test_a_t1_between_a_localiser_and_a_report_is_found(volume, oblique):
    for name in "ab":
        folder = in_one_folder(f"in/{name}", volume, oblique, (1, "localizer"), (2, "T1"))
        report = pydicom.dcmread(folder / "IM1_0000", stop_before_pixels=True)
        del report.Rows
        report.SOPClassUID = pydicom.uid.EnhancedSRStorage
        report.save_as(folder / "IM99")
    assert results("in", contrasts=["T1w"]) == ["a", "b"]


def test_an_unreadable_format_is_named_among_the_scans_of_others():
    touch("in/s1.PAR", "in/s10.nii", "in/s2.PAR", "in/s2_T1w.nii", "in/s3.img")
    assert sorted(passed_over("in")) == ["s1.PAR", "s3"]


@pytest.mark.parametrize(
    ("path", "entity"),
    [("sub-a+b/anat/sub-a+b_T1w.nii", "sub-a+b"), ("sub-all/Sub-01.nii", "sub-01"), ("x/club-sub-1/subject.nii", "")],
)
def test_the_participant_in_a_path(path, entity):
    assert entity_of("sub", path) == entity


def test_a_label_with_a_plus_is_a_participant_of_its_own(bids):
    touch("ds/sub-01+b/anat/sub-01+b_T1w.nii")
    assert results(bids, "01+b") == ["sub-01+b/anat/sub-01+b"]
    with pytest.raises(UsageError, match="would be dropped"):
        find_scans([bids, "sub-01+b"], "01")


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("a.nii\ninput\nb.nii", ["a", "c", "b"]),
        ("input\nb.nii", ["c", "b"]),
        ("gone.nii\nscan", ["gone", "scan"]),
        ("input", ["c"]),
        ("input\ninput/c.nii", ["c"]),
        ("Our scans\nfile\nb.nii", ["b"]),
    ],
)
def test_a_line_of_a_list_is_a_header_only_if_it_cannot_be_a_scan(text, found):
    touch("a.nii", "b.nii", "input/c.nii")
    Path("scans.txt").write_text(text + "\na.nii" * text.startswith("gone"))
    assert results("scans.txt") == found + ["a"] * text.startswith("gone")


def test_nothing_that_a_bundle_writes_is_a_scan():
    touch("in/a.nii", "in/b_desc-preproc_T1w.nii", "in/mri/c.mgz", "in/lost_desc-slant_thickness.nii.gz")
    ends = ("dseg.json", "dseg.dcm", "T1w.nii.gz", "any_new_map.nii.gz")
    touch(*(f"in/{folder}/a_desc-mine_{end}" for folder in ("out", "copy") for end in ends))
    touch("in/out/a_label-GM_desc-mine_map.nii.gz", "in/pacs/a_desc-mine_dseg.dcm")
    touch(f"in/out/{REPLACED}/a_desc-mine/1/a_desc-mine_any_new_map.nii.gz")
    touch(*(f"in/out/freesurfer/a/mri/{name}.mgz" for name in ("aparc+aseg", "orig", "brainmask")))
    assert results("in") == ["a", "b_desc-preproc", "mri/c"]
    assert not passed_over("in")


def test_beside_a_flair_the_same_persons_other_contrasts_go_unused():
    touch(*(f"in/{name}.nii" for name in ("s1/T1", "s1/flair", "s1/t2", "a-t1ce", "a-T2-FLAIR", "b_t1", "c")))
    assert results("in", contrasts=["FLAIR"]) == ["a-T2-FLAIR", "b_t1", "c", "s1/flair"]
    assert "T1w and T2w went unused" in find_scans("in/s1", contrasts=["FLAIR"])[0].note
