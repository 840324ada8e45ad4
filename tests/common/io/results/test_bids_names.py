import shutil
from pathlib import Path

import pytest

from brainbundles.io.formats.file_kinds import scan_stem
from brainbundles.io.inputs import ScanInput
from brainbundles.io.results import ResultWriter
from brainbundles.io.results.bids_names import name_results

from ....bids_validator import describe


@pytest.mark.parametrize(
    ("names", "in_bids", "expected"),
    [
        ("sub-01_desc-preproc_T1w", False, "sub-01"),
        ("head_desc-a_desc-b_T1w", False, "head"),
        ("sub-01_T2w sub-01_desc-preproc_FLAIR", False, "sub-01_T2w sub-01_FLAIR"),
        ("sub-01_T1w sub-01_T2w sub-01_ses-1_run-2_FLAIR", True, "sub-01 sub-01_acq-T2w sub-01_ses-1_acq-FLAIR_run-2"),
        ("sub-01_acq-fast_desc-preproc_UNIT1", True, "sub-01_acq-fastUNIT1"),
        ("sub-01_acq-T2w_T1w sub-01_T2w", True, "sub-01_acq-T2w sub-01_T2w"),
        ("sub-01_desc-a_T1w sub-01_T1w", True, "sub-01_rec-a sub-01"),
        ("sub-01_run-1_desc-a_T1w sub-01_run-1_desc-b_T1w", True, "sub-01_rec-a_run-1 sub-01_rec-b_run-1"),
        ("x_desc-a_T1w X_T1w x_rec-a_T1w", False, "x_desc-a X x_rec-a"),
    ],
)
def test_stems_are_distinct_whatever_the_order(names, in_bids, expected, toy, tmp_path):
    folder = Path("sub-01", "anat")
    (tmp_path / folder).mkdir(parents=True)
    if in_bids:
        describe(tmp_path)
    scans = [ScanInput(tmp_path / folder / f"{name}.nii", scan_stem(f"{name}.nii"), folder) for name in names.split()]
    writer = ResultWriter(tmp_path / "out", toy, toy / "models/model.pt")
    assert [scan.stem for scan in name_results(scans, writer)] == expected.split()
    assert [scan.stem for scan in name_results(scans[::-1], writer)] == expected.split()[::-1]


def stems(folder):
    return sorted(path.name.removesuffix("_desc-toycuts_dseg.nii.gz") for path in folder.glob("*_dseg.nii.gz"))


def test_a_result_under_its_old_name_is_found_and_left(toy, make_scan, command, contents, tmp_path):
    run = ["run", toy, make_scan("sub-01_desc-preproc_T1w.nii"), "-o", out := tmp_path / "out"]
    command(*run)
    assert stems(out) == ["sub-01"]
    for path in [*out.iterdir()]:
        path.rename(path.with_name(path.name.replace("sub-01", "sub-01_desc-preproc")))
    before = contents(out)
    assert "1 done before" in command(*run).out and contents(out).keys() == before.keys()
    assert all(content == before[name] for name, content in contents(out).items() if not name.startswith("."))


def test_a_scan_keeps_its_stem_and_takes_no_other_scans(toy, make_scan, command, tmp_path):
    first, second, out = make_scan("a_desc-one_T1w.nii", 3), make_scan("a_desc-two_T1w.nii", 5), tmp_path / "out"
    command("run", toy, first, "-o", out)
    labels = (out / "a_desc-toycuts_dseg.nii.gz").read_bytes()
    assert command("run", toy, second, "-o", out, "--overwrite").status == 0
    assert "2 done before" in command("run", toy, second, first, "-o", out).out
    assert stems(out) == ["a", "a_rec-two"] and (out / "a_desc-toycuts_dseg.nii.gz").read_bytes() == labels


def test_another_programs_brain_mask_is_left_alone(toy, make_scan, command, tmp_path):
    scan = make_scan("anat/sub-01_desc-preproc_T1w.nii.gz")
    mask = shutil.copy(scan, scan.with_name("sub-01_desc-brain_mask.nii.gz"))
    assert command("run", toy, scan, "-o", scan.parent, "--overwrite").status == 0
    assert stems(scan.parent) == ["sub-01_rec-preproc"] and mask.read_bytes() == scan.read_bytes()
