import csv

import pytest

from ...bids_validator import describe, validator_errors


@pytest.fixture
def dataset(make_scan, tmp_path):
    for number in (1, 2, 3):
        make_scan(f"bids/sub-0{number}/anat/sub-0{number}_T1w.nii.gz", core=number + 1)
    return describe(tmp_path / "bids")


def done(folder):
    return sorted(path.name[:6] for path in folder.rglob("*_dseg.nii.gz"))


def rows(folder):
    with (folder / "desc-toycuts_cohort.tsv").open() as file:
        table = csv.DictReader(file, delimiter="\t")
        return [(row["participant_id"], row["qc_status"], row["Fruit (total)"]) for row in table]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", "01 02 03"),
        ("--participant_label 01 03", "01 03"),
        ("--participant-label sub-03 02 --overwrite", "02 03"),
        ("--participant_label=01 --participant_label 02,03", "01 02 03"),
    ],
)
def test_it_is_called_as_a_bids_app(options, expected, toy, dataset, command, tmp_path):
    assert command("bids", dataset, tmp_path / "out", "participant", *options.split(), "--bundle", toy).status == 0
    assert done(tmp_path / "out") == [f"sub-{label}" for label in expected.split()]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("bids out participant 01", "put --participant_label before"),
        ("bids out participant --participant_label 01 09", "no scan was found for participant 09"),
        ("bids out session", "'session' is not one of"),
        ("bids/sub-01 out participant", "is not a BIDS dataset"),
        ("bids bids participant", "not one of derivatives"),
        ("bids out group", "run the participant level first"),
    ],
)
def test_wrong_usage_writes_nothing(arguments, words, toy, dataset, command, contents, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = contents(dataset)
    status, _, errors = command("bids", *arguments.split(), "--bundle", toy)
    assert status == 2 and words in errors[-1]
    assert contents(dataset) == before and not (tmp_path / "out").exists()


def test_the_group_level_rebuilds_the_table_and_names_whoever_has_no_result(toy, dataset, command, tmp_path):
    out, volume = tmp_path / "out", str(12**3 * 27.0)
    command("bids", dataset, out, "participant", "--participant_label", "02", "--bundle", toy)
    assert command("bids", dataset, out, "group", "--participant_label", "02", "--bundle", toy).status == 0
    assert rows(out) == [("sub-02", "ok", volume)]

    command("bids", dataset, out, "participant", "--participant_label", "01", "--bundle", toy)
    for path in out.glob("desc-*"):
        path.unlink()
    status, _, errors = command("bids", dataset, out, "group", "--bundle", toy)
    assert status == 0 and len(errors) == 1 and "sub-03: has no result" in errors[0]
    assert rows(out) == [("sub-01", "ok", volume), ("sub-02", "ok", volume), ("sub-03", "missing", "n/a")]
    assert "sub-03" in (out / "desc-toycuts_index.html").read_text() and done(out) == ["sub-01", "sub-02"]


def test_results_of_another_pipelines_scans_pass_the_validator(toy, make_scan, command, tmp_path):
    for name in ("desc-preproc_T1w", "space-MNI152NLin2009cAsym_res-2_desc-preproc_T1w"):
        make_scan(f"bids/sub-01/anat/sub-01_{name}.nii.gz")
    for name in ("ce-gd_run-1_T1w", "ce-gd_run-1_desc-a_T1w", "ce-gd_run-1_desc-b_T1w"):
        make_scan(f"bids/sub-02/anat/sub-02_{name}.nii.gz")
    make_scan("bids/sub-03/anat/sub-03_run-1_UNIT1.nii.gz")
    out = tmp_path / "out"
    assert command("bids", describe(tmp_path / "bids"), out, "participant", "--bundle", toy).status == 0
    assert len(done(out)) == 6 and validator_errors(out) == []

    labels = out / "sub-01/anat/sub-01_desc-toycuts_dseg.nii.gz"
    wrong = labels.rename(labels.with_name("sub-01_desc-preproc_desc-toycuts_dseg.nii.gz"))
    assert ("FILENAME_MISMATCH", f"/sub-01/anat/{wrong.name}") in validator_errors(out)
