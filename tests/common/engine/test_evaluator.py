import csv
import gc
import json
import multiprocessing
import os
import signal
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from brainbundles import Segmentation
from brainbundles.io.results import ResultWriter


def read_cohort(folder):
    with (folder / "desc-toycuts_cohort.tsv").open() as file:
        return {row["scan"]: row for row in csv.DictReader(file, delimiter="\t")}


def test_bad_scans_get_a_line_each_and_stop_no_other(toy, make_scan, command, tmp_path):
    (tmp_path / "text.nii").write_text("no image")
    scans = [tmp_path / "lost.nii", tmp_path / "text.nii", make_scan("buggy.nii"), make_scan("[b]odd.nii", core=0)]
    status, out, errors = command("run", toy, *scans, make_scan("good.nii"), "-o", tmp_path / "out")
    assert status == 1
    assert [line.split(": ")[:2] for line in errors] == [
        [kind, str(scan)] for kind, scan in zip(["error"] * 3 + ["warning"], scans, strict=True)
    ]
    assert "ZeroDivisionError: a fault of the bundle" in errors[2]
    assert "No core was found." in errors[3]
    assert "1 ok, 1 doubtful, 3 failed" in out
    assert {path.name.partition("_desc-")[0] for path in (tmp_path / "out").glob("*_desc-*")} == {"good", "[b]odd"}
    rows = read_cohort(tmp_path / "out")
    assert [rows[name]["qc_status"] for name in ("good", "[b]odd", "lost")] == ["ok", "doubtful", "failed"]
    assert [rows["good"][column] for column in ("Fruit (total)", "'=Core")] == [f"{12**3 * 27.0}", f"{4**3 * 27.0}"]
    assert rows["lost"]["brain_mask"] == "n/a"
    assert 'href="good_desc-toycuts_report.html"' in (tmp_path / "out" / "desc-toycuts_index.html").read_text()


def test_a_doubtful_result_is_no_failure_and_warns_again_when_skipped(toy, make_scan, command, tmp_path):
    run = ["run", toy, make_scan("odd.nii", core=0), "-o", tmp_path / "out"]
    for status, _, errors in (command(*run), command(*run)):
        assert (status, len(errors)) == (0, 1)
        assert "the result is doubtful" in errors[0]


def test_bids_participants_run_one_by_one_add_up_to_the_whole(toy, make_scan, command, contents, tmp_path):
    for core, label in enumerate(["01", "02"], 3):
        make_scan(f"raw/sub-{label}/anat/sub-{label}_T1w.nii.gz", core)
    (raw := tmp_path / "raw").joinpath("dataset_description.json").write_text('{"Name": "raw", "BIDSVersion": "1.9.0"}')
    before = contents(raw)
    status, _, errors = command("run", toy, raw, "-o", raw)
    assert (status, contents(raw)) == (2, before)
    assert "derivatives" in errors[0]

    whole, parts = tmp_path / "whole", raw / "derivatives" / "brainbundles"
    command("run", toy, raw, "-o", whole)
    command("run", toy, raw, "-o", parts, "--participant-label", "02")
    assert [path.name for path in parts.glob("sub-*")] == ["sub-02"]
    command("run", toy, raw, "-o", parts, "--participant-label", "sub-01")
    assert contents(parts) == contents(whole)
    assert (whole / "sub-01/anat/sub-01_desc-toycuts_dseg.nii.gz").is_file()
    assert json.loads((whole / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert [row["participant_id"] for row in read_cohort(whole).values()] == ["sub-01", "sub-02"]

    _, _, errors = command("run", toy, raw, "-o", parts, "--participant-label", "01", "--set", "gain=1.1")
    assert "mixes results of different weights or settings" in errors[0]
    assert len({row["method_id"] for row in read_cohort(parts).values()}) == 2


def test_no_result_stays_in_memory(toy, make_scan, command, tmp_path, monkeypatch):
    write, alive = ResultWriter.encode, []

    def count_and_write(*arguments):
        alive.append(sum(type(item) is Segmentation for item in gc.get_objects()))
        return write(*arguments)

    gc.collect()
    monkeypatch.setattr(ResultWriter, "encode", count_and_write)
    command("run", toy, *(make_scan(f"{name}.nii") for name in "abc"), "-o", tmp_path / "out")
    assert alive == [alive[0]] * 3


# Counted from the second scan's last file, these are in its staging, its renaming, and in writing the table.
@pytest.mark.parametrize(("step", "late"), [("fsync", -4), ("replace", 0), ("replace", 1)])
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_killed_cohort_that_is_rerun_equals_an_unbroken_one(toy, make_scan, command, contents, tmp_path, step, late):
    run = ["run", toy, make_scan("a.nii", core=3), make_scan("b.nii"), "-o"]
    command(*run, tmp_path / "unbroken")
    unbroken = contents(tmp_path / "unbroken")
    count = sum(name.startswith(("a_", "b_")) for name in unbroken) + late

    def run_until_killed():
        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork, and waiting for them would hang
        owner = os if step == "fsync" else Path
        original, calls = getattr(owner, step), iter(range(1, count + 1))
        setattr(owner, step, lambda *a: os.kill(os.getpid(), 9) if next(calls) == count else original(*a))
        command(*run, tmp_path / "killed")

    process = multiprocessing.get_context("fork").Process(target=run_until_killed, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    visible = {name: content for name, content in contents(tmp_path / "killed").items() if not name.startswith(".")}
    assert visible.items() < unbroken.items()
    assert ("b_desc-toycuts_dseg.json" in visible) == (late > 0)
    status, out, _ = command(*run, tmp_path / "killed")
    assert (status, contents(tmp_path / "killed")) == (0, unbroken)
    assert "skipped" in out


def test_a_subject_without_a_scan_keeps_its_line_and_its_row(toy, make_scan, command, tmp_path):
    for name in ("sub-01_T1w", "sub-02_T1w", "sub-03_FLAIR"):
        make_scan(f"raw/{name[:6]}/anat/{name}.nii")
    (raw := tmp_path / "raw").joinpath("dataset_description.json").write_text("{}")
    run = ["run", toy, raw, "-o", tmp_path / "out"]
    status, out, errors = command(*run)
    assert (status, errors) == (0, [f"warning: {raw / 'sub-03'}: has no T1w scan, only FLAIR"])
    assert "2 ok, 1 missing" in out
    command(*run, "--participant-label", "01")
    row = read_cohort(tmp_path / "out")["sub-03"]
    assert (row["participant_id"], row["qc_status"], row["brain_mask"]) == ("sub-03", "missing", "n/a")
    assert "only FLAIR" in (tmp_path / "out" / "desc-toycuts_index.html").read_text()
    assert command(*run, "--participant-label", "03").status == 1
    assert command(*run, "--participant-label", "01", "02").status == 2
    make_scan("raw/sub-03/anat/sub-03_T1w.nii")
    command(*run, "--participant-label", "03")
    assert [row["qc_status"] for row in read_cohort(tmp_path / "out").values()] == ["ok"] * 3


def test_contrast_network_and_scores_reach_every_output(toy, make_scan, command, tmp_path, monkeypatch):
    config = json.loads((toy / "configs/inference.json").read_text())
    config["contrast"], config["evaluator"]["contrast"] = "T1w,T2w", "@contrast"
    config["writer"]["other_weights"] = [None, str(second := toy / "models" / "second.pt")]
    (toy / "configs/inference.json").write_text(json.dumps(config))
    second.write_bytes(b"1")
    write = ResultWriter.encode

    def write_with_more(self, scan, checksum, result):
        told = {"contrast": scan.path.stem[2:], "scores": {"Core": 0.87654}}
        return write(self, scan, checksum, replace(result, **told))

    monkeypatch.setattr(ResultWriter, "encode", write_with_more)
    for contrast in ("T1w", "T2w", "FLAIR"):
        make_scan(f"in/a_{contrast}.nii")
    run = ["run", toy, tmp_path / "in", "-o", out := tmp_path / "out"]
    _, said, (warning,) = command(*run)
    assert "mixes contrasts (1 T1w, 1 T2w)" in warning and "FLAIR went unused" in said
    assert "mixes contrasts" in (out / "desc-toycuts_index.html").read_text()
    record = json.loads((out / "a_T2w_desc-toycuts_dseg.json").read_text())
    assert (record["contrast"], record["qc"]["scores"]) == ("T2w", {"Core": 0.877})
    assert record["runtime"] == {"device": "cpu", "precision": "float32"}
    report = (out / "a_T2w_desc-toycuts_report.html").read_text()
    assert all(text in report for text in ("<dd>T2w</dd>", "<dd>0.88</dd>", record["weights"]["sha256"]))
    assert record["weights"]["others"][0]["name"] == "second.pt"
    row = read_cohort(out)["a_T2w"]
    assert (row["contrast"], row["Core (score)"]) == ("T2w", "0.877")
    assert "2 done before" in command(*run, "--set", "contrast=all").out
    second.write_bytes(b"2")
    command(*run)
    assert read_cohort(out)["a_T2w"]["method_id"] != row["method_id"]
