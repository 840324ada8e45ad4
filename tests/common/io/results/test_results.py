import errno
import hashlib
import json
import os

import nibabel as nib
import numpy as np
import pytest
import torch

SUFFIXES = ["dseg.json", "dseg.nii.gz", "dseg.tsv", "report.html", "thumbnail.jpg", "totals.tsv", "volumes.tsv"]


def test_the_files_of_a_result(toy, make_scan, command, out):
    affine = np.array([[0, 0, 3, 5], [-2, 0, 0, 6], [0, 3, 0, 7], [0, 0, 0, 1.0]])
    scan = make_scan("$é @a,b#_T1w.nii.gz", affine=affine)
    assert command("run", toy, scan, "-o", out).status == 0
    prefix = f"{out}/$é @a,b#_desc-"
    files = {suffix: out / f"{prefix}toycuts_{suffix}" for suffix in SUFFIXES}
    assert sorted(map(str, out.glob("[!.]*"))) == [f"{prefix}brain_mask.nii.gz", *map(str, files.values())]
    labels = nib.load(files["dseg.nii.gz"])
    np.testing.assert_array_equal(labels.affine, affine)
    np.testing.assert_array_equal(labels.get_fdata() == 300, nib.load(scan).get_fdata() > 150)
    np.testing.assert_array_equal(nib.load(f"{prefix}brain_mask.nii.gz").get_fdata(), labels.get_fdata() > 0)
    assert files["dseg.tsv"].read_text() == "index\tname\tcolor\n1\tLeft rind\t#ff0000\n300\t'=Core\t#00ff00\n"
    assert files["volumes.tsv"].read_text().splitlines() == [
        "index\tname\tvolume_mm3",
        f"1\tLeft rind\t{(12**3 - 4**3) * 18.0}",
        f"300\t'=Core\t{4**3 * 18.0}",
    ]
    assert files["totals.tsv"].read_text().splitlines()[1:] == [f"Fruit\t{12**3 * 18.0}\t{(12**3 - 4**3) * 18.0}\tn/a"]
    record = json.loads(files["dseg.json"].read_text())
    assert record["input"] == {"name": scan.name, "sha256": hashlib.sha256(scan.read_bytes()).hexdigest()}
    assert record["weights"]["sha256"] == hashlib.sha256((toy / "models/model.pt").read_bytes()).hexdigest()
    assert record["settings"] == {"gain": 1.0, "note": ""}
    assert (record["qc"]["status"], record["qc"]["measures"]["undefined"]) == ("ok", None)


def test_a_rerun_skips_only_the_same_input_settings_and_weights(toy, make_scan, command, out, tmp_path):
    scan = make_scan("a.nii.gz")

    def is_skipped(*options):
        ended = command("run", toy, scan, "-o", out, *options)
        assert ended.status == 0
        return "skipped" in ended.out

    assert [is_skipped(), is_skipped(), is_skipped("--set", "gain=1"), is_skipped("--jobs", "2")] == [0, 1, 1, 1]
    assert not is_skipped("--overwrite")
    torch.save({"cuts": torch.tensor([40.0, 150.0])}, toy / "models" / "model.pt")
    assert not is_skipped()
    for change in (["--set", "gain=1.1"], ["--set", "network_def::shift=1"], ["--overlay", "strict"]):
        assert [is_skipped(*change), is_skipped(*change)] == [False, True]
    for text in ("one", "two"):  # a setting that names a file counts by the file's content
        (tmp_path / "table.tsv").write_text(text)
        assert not is_skipped("--set", f"note={tmp_path / 'table.tsv'}")


@pytest.mark.parametrize("name", ["brain_mask.nii.gz", "toycuts_dseg.nii.gz", "toycuts_dseg.json", "toycuts_dseg.tsv"])
def test_a_rerun_mends_a_lost_or_truncated_file(toy, make_scan, command, contents, out, name):
    run = ["run", toy, make_scan("a.nii.gz"), "-o", out]
    command(*run)
    whole = contents(out)
    for damage in (os.unlink, lambda path: os.truncate(path, 30)):
        damage(out / f"a_desc-{name}")
        assert command(*run).status == 0
        assert contents(out) == whole


@pytest.mark.parametrize("has_record", [True, False])
def test_another_inputs_result_needs_overwrite(toy, make_scan, command, contents, out, has_record):
    command("run", toy, make_scan("first/a.nii.gz"), "-o", out)
    if not has_record:
        (out / "a_desc-toycuts_dseg.json").unlink()
    before, run = contents(out), ["run", toy, make_scan("second/a.nii.gz", core=5), "-o", out]
    status, _, errors = command(*run)
    assert (status, len(errors), contents(out)) == (1, 1, before)
    assert "came from another input" in errors[0]
    assert command(*run, "--overwrite").status == 0
    assert (nib.load(out / "a_desc-toycuts_dseg.nii.gz").get_fdata() == 300).sum() == 5**3


def test_two_bundles_share_a_folder_and_its_mask(make_toy, make_scan, command, contents, out):
    first, second, scan = make_toy("first"), make_toy("second", cuts=(150.0, 160.0)), make_scan("a.nii.gz")
    command("run", first, scan, "-o", out)
    before = contents(out)
    refused = command("run", second, make_scan("other/a.nii.gz", core=5), "-o", out)
    assert "a_desc-brain_mask.nii.gz came from another input" in refused.errors[0]
    assert command("run", second, scan, "-o", out).status == 0
    assert before.items() < contents(out).items()
    assert all("skipped" in command("run", bundle, scan, "-o", out).out for bundle in (first, second))


def test_a_full_disk_loses_nothing_and_leaves_nothing(toy, make_scan, command, contents, out, monkeypatch):
    run = ["run", toy, make_scan("a.nii.gz"), "-o", out]
    command(*run)
    before, room = contents(out), [None] * 3

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        room.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    status, _, errors = command(*run, "--set", "gain=2")
    assert (status, len(errors), contents(out)) == (1, 1, before)
    assert os.strerror(errno.ENOSPC) in errors[0]
