import json
import os

import nibabel as nib
import numpy as np
import pytest

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.results.corrections import with_labels
from brainbundles.levels import at_level, merge_labels

CORE, HALF = str(64 * 27.0), str(32 * 27.0)
SAVING = {
    "in place": lambda voxels, image: nib.Nifti1Image(voxels, image.affine, image.header),
    "as floats": lambda voxels, image: nib.Nifti1Image(voxels.astype(np.float32), image.affine),
    "as NIfTI-2": lambda voxels, image: nib.Nifti2Image(voxels.astype(np.int32)[..., None], image.affine),
    "turned": lambda voxels, image: nib.Nifti1Image(voxels, image.affine).as_reoriented([[2, -1], [0, 1], [1, -1]]),
    "cropped": lambda voxels, image: nib.Nifti1Image(voxels, image.affine).slicer[5:25, 24:6:-1, 8:20],
}


def halve_the_core(path, saving="as floats", value=0):
    voxels = np.asarray((image := nib.load(path)).dataobj).copy()
    voxels[10:12, 10:14, 10:14] = value
    nib.save(SAVING[saving](voxels, image), path)
    return path.read_bytes()


@pytest.fixture
def run(weighing, make_scan, command, out, tmp_path):
    make_scan("in/a.nii"), make_scan("in/b.nii", core=3)
    again = lambda *options, to=out: command("run", weighing, tmp_path / "in", "-o", to, *options)  # noqa: E731
    assert again().status == 0
    return again


@pytest.mark.parametrize("saving", SAVING)
def test_corrections_reach_every_output_without_the_network(run, out, rows, saving, monkeypatch):
    saved = halve_the_core(labels := out / "a_desc-toycuts_dseg.nii.gz", saving)
    monkeypatch.delattr(Pipeline, "segment")
    status, said, _ = run()
    assert status == 0 and "your corrections" in said and "1 done before" in said
    columns = rows("'=Core", "Fruit (total)", "grams", "edited")
    assert columns["a"] == [HALF, str((12**3 - 32) * 27.0), CORE, "True"] and columns["b"][-1] == "False"
    assert HALF in (out / "a_desc-toycuts_volumes.tsv").read_text()
    assert "Edited by hand" in (out / "a_desc-toycuts_report.html").read_text()
    assert "2 done before" in run().out and labels.read_bytes() == saved


@pytest.mark.parametrize("options", [["--overwrite"], ["--set", "gain=1.1"]])
@pytest.mark.parametrize("was_measured", [False, True])
def test_corrections_outlast_a_new_segmentation(run, out, rows, options, was_measured):
    paths = [out / f"a_desc-{name}.nii.gz" for name in ("toycuts_dseg", "brain_mask")]
    saved = [halve_the_core(path) for path in paths]
    assert not was_measured or run().status == 0
    assert run(*options).status == 0
    assert [path.read_bytes() for path in paths] == saved
    assert rows("'=Core", "brain_mask", "edited")["a"] == [HALF, str((12**3 - 32) * 27.0), "True"]


def test_a_correction_is_dropped_by_undoing_it_or_deleting_its_file(run, out, rows):
    labels = out / "a_desc-toycuts_dseg.nii.gz"
    for undo in (lambda: halve_the_core(labels, "turned", 300), labels.unlink):
        halve_the_core(labels)
        run(), undo(), run()
        assert rows("'=Core", "edited")["a"] == [CORE, "False"]


@pytest.mark.parametrize(("value", "shift", "words"), [(7, 0, "holds the id 7"), (0, 1, "its grid differs")])
def test_a_correction_that_cannot_be_read_fails_its_row_and_stays(run, out, rows, value, shift, words):
    halve_the_core(labels := out / "a_desc-toycuts_dseg.nii.gz", value=value)
    image = nib.load(labels)
    nib.save(nib.Nifti1Image(image.get_fdata(), image.affine + np.eye(4, k=3) * shift), labels)
    saved = labels.read_bytes()
    status, _, (error,) = run("--overwrite")
    assert status == 1 and words in error and labels.name in error and labels.read_bytes() == saved
    assert rows("qc_status", "'=Core")["a"] == ["failed", "n/a"]


def test_a_run_of_other_scans_does_not_list_the_volumes_from_before_a_correction(run, toy, command, out, rows):
    halve_the_core(out / "a_desc-toycuts_dseg.nii.gz")
    _, _, (warning,) = command("run", toy, out.parent / "in/b.nii", "-o", out)
    assert "not measured yet, such as a" in warning and rows("qc_status", "'=Core")["a"] == ["failed", "n/a"]


def test_a_second_bundle_takes_the_corrected_mask(run, make_toy, command, out):
    saved = halve_the_core(mask := out / "a_desc-brain_mask.nii.gz")
    assert command("run", make_toy("second"), out.parent / "in/a.nii", "-o", out, "--overwrite").status == 0
    record = json.loads((out / "a_desc-second_dseg.json").read_text())
    assert mask.read_bytes() == saved and record["volumes_mm3"]["brain_mask"] == (12**3 - 32) * 27


def test_measuring_again_gives_the_files_of_a_new_run(run, out, rows, contents, tmp_path, monkeypatch):
    method = rows("method_id")
    (tmp_path / "in/age.txt").write_text("71")
    run("--set", "density=3", to=tmp_path / "new")
    monkeypatch.delattr(Pipeline, "segment")
    assert "skipped" not in run().out and rows("age")["a"] == ["71"]
    assert run("--set", "density=3").status == 0 and rows("method_id") == method
    assert contents(tmp_path / "new").items() < contents(out).items()
    assert (out / "desc-toycuts_total.txt").read_text() == str(3 * (64 + 27) * 27.0)


def test_what_is_replaced_is_kept_and_named(run, out, contents, rows):
    first = {
        name: content for name, content in contents(out).items() if content and name.startswith(("a_", "export/a"))
    }
    assert f"is kept in {out / '.replaced'}" in run("--set", "gain=2").out
    assert first.items() <= contents(out / ".replaced/a_desc-toycuts/1").items() and len(first) == 10
    run("--set", "gain=2", "--set", "density=0")
    assert not [*out.glob("a_*weight.txt"), *out.glob("export/*/*")] and list(rows()) == ["a", "b"]
    assert len([*out.glob(".replaced/a_desc-toycuts/2/**/*weight.txt")]) == 2
    assert "is kept" not in run("--set", "gain=2", "--set", "density=0", "--overwrite").out


def test_a_file_that_is_held_open_leaves_the_old_result_whole(run, out, contents, rows, monkeypatch):
    held, replace = out / "a_desc-toycuts_volumes.tsv", os.replace
    before = {name: content for name, content in contents(out).items() if name.startswith("a_")}

    def as_on_windows(source, target):
        if held in (source, target):
            raise PermissionError(13, "Permission denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    status, _, (error,) = run("--set", "gain=2")
    assert status == 1 and held.name in error and before.items() < contents(out).items()
    assert rows("qc_status", "'=Core")["a"] == ["failed", "n/a"]


def test_a_merged_label_that_is_painted_goes_to_the_nearest_structure(tmp_path):
    table = LabelTable(tuple(Label(n, f"Gyrus {n}", "#000000", group="Lobe") for n in (1, 2)))
    fine, coarse = np.array([1, 1, 0, 0, 2, 2]).reshape(6, 1, 1), at_level(table, "groups")
    scan = Scan(tmp_path, fine.astype(np.float32), np.eye(4))
    unmerged = Segmentation(scan, fine, fine > 0, table)
    result = Segmentation(scan, merge_labels(fine, table, coarse), fine > 0, coarse, unmerged=unmerged)
    nib.save(nib.Nifti1Image(np.uint8([0, 1, 1, 1, 1, 1]).reshape(6, 1, 1), np.eye(4)), path := tmp_path / "a.nii")
    assert with_labels(result, path, {"Lobe": 4}).unmerged.labels.ravel().tolist() == [0, 1, 1, 2, 2, 2]
    with pytest.raises(Exception, match="give its ids other meanings"):
        with_labels(unmerged, path, {"Lobe": 4})
