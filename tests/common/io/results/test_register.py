import json
import multiprocessing
import shutil

import pytest
import torch

from brainbundles.engine.pipeline import Pipeline

from .test_stored import CORE, HALF, halve_the_core


@pytest.fixture
def dataset(make_scan, tmp_path):
    for core, label in enumerate("123", 3):
        make_scan(f"raw/sub-{label}/anat/sub-{label}_T1w.nii", core)
    (tmp_path / "raw/dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.9.0"}')
    return tmp_path / "raw"


def test_a_scan_that_was_replaced_by_another_head_loses_its_volumes(toy, dataset, make_scan, command, out, rows):
    bids, name = ["bids", "--bundle", toy, dataset, out], "sub-1/anat/sub-1"
    command(*bids, "participant")
    make_scan("raw/sub-1/anat/sub-1_T1w.nii", core=6)
    for level in ("group", "participant", "group"):
        status, _, (error,) = command(*bids, level)
        assert status == 1 and "came from another input" in error
        assert rows("qc_status", "'=Core")[name] == ["failed", "n/a"]
    assert command(*bids, "participant", "--participant_label", "2").status == 0
    assert rows("qc_status")[name] == ["failed"]
    assert "is kept in" in command(*bids, "participant", "--overwrite").out
    assert rows("qc_status", "'=Core")[name] == ["ok", str(6**3 * 27.0)] and command(*bids, "group").status == 0


def test_the_group_level_measures_corrections(weighing, dataset, command, out, rows):
    command("bids", "--bundle", weighing, dataset, out, "participant")
    halve_the_core(out / "sub-2/anat/sub-2_desc-toycuts_dseg.nii.gz")
    assert command("bids", "--bundle", weighing, dataset, out, "group", "--set", "gain=2").status == 1
    assert command("bids", "--bundle", weighing, dataset, out, "group").status == 0
    assert rows("'=Core", "edited")["sub-2/anat/sub-2"] == [HALF, "True"]


def test_of_two_people_of_one_name_at_once_the_later_fails(toy, make_scan, command, out, rows, monkeypatch):
    first, second, segment = make_scan("p1/t1.nii"), make_scan("p2/t1.nii", core=5), Pipeline.segment

    def while_the_other_runs(pipeline, path, source):
        if path == second:
            assert command("run", toy, first, "-o", out).status == 0
        return segment(pipeline, path, source)

    monkeypatch.setattr(Pipeline, "segment", while_the_other_runs)
    status, _, (error,) = command("run", toy, second, make_scan("c.nii", core=2), "-o", out)
    assert status == 1 and "came from another input" in error
    found = rows("qc_status", "'=Core")
    assert (found["t1"], found["t1 (another input)"]) == (["ok", CORE], ["failed", "n/a"])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_tasks_of_a_job_array_keep_each_others_rows(toy, dataset, command, out, rows):
    (dataset / "sub-1/anat/sub-1_T1w.nii").write_text("no image")
    (dataset / "sub-4/anat").mkdir(parents=True)

    def task(label):
        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork
        command("run", toy, dataset, "-o", out, "--participant-label", label)

    tasks = [multiprocessing.get_context("fork").Process(target=task, args=label, daemon=True) for label in "1234"]
    [each.start() for each in tasks], [each.join(120) for each in tasks]
    assert [status for (status,) in rows("qc_status").values()] == ["failed", "ok", "ok", "missing"]


def test_a_failed_row_lasts_as_long_as_its_file(toy, make_scan, command, out, rows, tmp_path):
    (bad := tmp_path / "bad.nii").write_text("no image")
    for scan in (bad, tmp_path / "mistyped.nii", good := make_scan("a.nii")):
        command("run", toy, scan, "-o", out)
    assert rows("qc_status") == {"a": ["ok"], "bad": ["failed"]}
    bad.unlink()
    command("run", toy, good, "-o", out)
    assert list(rows()) == ["a"]


def test_a_subfolder_with_a_table_counts_once_a_run_names_its_scans(toy, make_scan, command, out, rows, tmp_path):
    for core, name in enumerate(["one/a", "one/b", "two/a", "two/b"], 2):
        make_scan(f"in/{name}.nii", core)
    for folder in ("one", "trial"):
        command("run", toy, tmp_path / "in/one", "-o", out / folder)
    assert "4 ok (2 done before" in command("run", toy, tmp_path / "in", "-o", out).out
    assert list(rows()) == ["one/a", "one/b", "two/a", "two/b"]


@pytest.mark.parametrize("new", ["in/c.nii", "in/deeper/c.nii"])
def test_a_renamed_scan_takes_its_result_along(weighing, make_scan, command, out, rows, tmp_path, monkeypatch, new):
    old, _, run = make_scan("in/a.nii"), make_scan("in/b.nii", core=3), ["run", weighing, tmp_path / "in", "-o", out]
    command(*run)
    halve_the_core(out / "a_desc-toycuts_dseg.nii.gz")
    shutil.copy(old, make_scan(new))
    old.unlink()
    monkeypatch.delattr(Pipeline, "segment")
    assert command(*run).status == 0
    assert rows("'=Core") == {"b": [str(27 * 27.0)], new[3:-4]: [HALF]}
    assert not [*out.glob("a_*"), *out.glob("export/a/*")] and (out / "export/c/weight.txt").is_file()


def test_a_scan_counts_once_whether_it_is_run_alone_or_with_its_namesake(toy, make_scan, command, out, rows):
    scans = [make_scan("p1/t1.nii"), make_scan("p2/t1.nii", core=3)]
    for named in (scans[:1], scans, scans[:1], scans[1:]):
        assert command("run", toy, *named, "-o", out).status == 0
    assert list(rows()) == ["p1/t1", "p2/t1"] and not list(out.glob("t1*"))


def test_a_copy_keeps_its_row_and_says_whose_it_is(toy, make_scan, command, out, rows, contents):
    for name in ("Smith/a.nii", "Jones/b.nii"):
        command("run", toy, make_scan(name), "-o", out)
    assert rows("same_scan_as") == {"a": ["n/a"], "b": ["a"]}
    assert not any(b"Smith" in (content or b"") for content in contents(out).values())


def test_a_run_of_another_contrast_changes_no_row_of_the_first(toy, make_scan, command, out, rows):
    config = json.loads((toy / "configs/inference.json").read_text())
    config["evaluator"]["contrast"] = "@contrast"
    (toy / "configs/inference.json").write_text(json.dumps(config | {"contrast": "T1w"}))
    make_scan("in/a_T1w.nii"), make_scan("in/b_T1w.nii", core=3), make_scan("in/a_FLAIR.nii", core=5)
    command("run", toy, out.parent / "in", "-o", out)
    make_scan("in/a_T1w.nii", core=6)
    assert command("run", toy, out.parent / "in", "-o", out).status == 1
    assert command("run", toy, out.parent / "in", "-o", out, "--set", "contrast=FLAIR").status == 0
    assert rows("qc_status") == {"a": ["failed"], "a_FLAIR": ["ok"], "b": ["ok"]}
