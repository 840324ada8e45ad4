import csv
import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from brainbundles.cli.evaluate import evaluate
from brainbundles.errors import InputError, UsageError

AFFINE = np.diag([1.0, 1.0, 3.0, 1.0])
TRUTH = np.zeros((20, 14, 12), np.uint8)
TRUTH[1:5, 1:5, 1:9], TRUTH[10:14, 1:5, 1:9] = 1, 2


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, data, affine=AFFINE):
    Path(name).parent.mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image(data, affine), name)


def run(*arguments, output="scores"):
    app = typer.Typer()
    app.command()(evaluate)
    return CliRunner().invoke(app, [*arguments, "--reference", "ref", "-o", output], catch_exceptions=False)


def rows(name="evaluation.tsv"):
    return list(csv.DictReader(Path("scores", name).read_text().splitlines(), delimiter="\t"))


def summary():
    return json.loads(Path("scores/evaluation.json").read_text())


@pytest.fixture
def two_scans():
    """In a, label 1 is two slices off, 2 is missed and 5 is extra. b has label 1 alone, and is right."""
    result = np.roll(TRUTH == 1, 2, axis=2).astype(np.uint8)
    result[19, 0, 0] = 5
    save("ref/a_dseg.nii.gz", TRUTH)
    save("out/a_desc-x_dseg.nii.gz", result)
    save("ref/b_dseg.nii.gz", TRUTH % 2)
    save("out/b_desc-x_dseg.nii.gz", TRUTH % 2)


def test_a_row_for_each_scan_and_label_and_the_mean_of_the_scans_means(two_scans):
    outcome = run("out")
    assert outcome.exit_code == 0 and "out: mean Dice 0.6875 (scans: 2, labels missed: 1)" in outcome.output
    columns = ("scan", "label", "status", "reference_mm3", "dice", "hausdorff_mm")
    assert [tuple(row[column] for column in columns) for row in rows()] == [
        ("a", "1", "found", "384.0", "0.75", "6.0"),
        ("a", "2", "missed", "384.0", "0.0", "n/a"),
        ("a", "5", "extra", "0.0", "n/a", "n/a"),
        ("b", "1", "found", "384.0", "1.0", "0.0"),
    ]
    assert summary()["metrics"]["dice"]["scans"] == {"out": {"a": 0.375, "b": 1}}
    assert summary()["labels"] == {"out": {"found": 2, "missed": 1, "extra": 1}}
    assert "1 of 3 labels missed" in Path("scores/evaluation.html").read_text(encoding="utf-8")


def test_a_table_restricts_and_names_the_labels_and_distances_can_be_skipped(two_scans):
    Path("labels.tsv").write_text("index\tname\n1\t=Caudate\n3\tAbsent\n")
    assert "mean Dice 0.8750" in run("out", "--labels", "labels.tsv", "--no-distances").output
    assert [(row["name"], row["hausdorff_mm"]) for row in rows()] == [("'=Caudate", "n/a")] * 2
    assert list(summary()["metrics"]) == ["dice"]


def test_another_axis_order_is_the_same_grid():
    save("ref/a_dseg.nii", TRUTH)
    turned = nib.load("ref/a_dseg.nii").as_reoriented([[2, -1], [0, 1], [1, -1]])
    save("out/a.nii", np.asarray(turned.dataobj), turned.affine)
    assert "mean Dice 1.0000" in run("out").output


def test_what_cannot_be_scored_is_named_and_the_rest_is_scored():
    for scan in ("good", "shifted", "cropped", "damaged", "twice", "forgotten"):
        save(f"ref/{scan}_dseg.nii", TRUTH)
    for scan in ("good_dseg", "stray_dseg", "twice_dseg", "twice_seg", "blank_dseg"):
        save(f"out/{scan}.nii", TRUTH)
    save("ref/blank_dseg.nii", 0 * TRUTH)
    save("out/shifted_dseg.nii", TRUTH, nib.affines.from_matvec(AFFINE[:3, :3], [0.5, 0, 0]))
    save("out/cropped_dseg.nii", TRUTH[:-1])
    Path("out/damaged_dseg.nii").write_text("not an image")
    outcome = run("out")
    assert outcome.exit_code == 1 and {row["scan"] for row in rows()} == {"good"}
    problems = {Path(line.split(": ")[0]).name: line for line in summary()["problems"]}
    causes = {
        "stray": "has no reference",
        "forgotten": "has no result in out",
        "shifted": "0.50 mm apart",
        "cropped": "19 x 14 x 12 voxels of 1 x 1 x 3 mm against 20 x 14 x 12",
        "twice": "twice_seg.nii",
        "blank": "holds no label",
        "damaged": "again",
    }
    assert len(problems) == len(causes)
    for scan, cause in causes.items():
        line = problems[f"{scan}_dseg.nii"]
        assert cause in line and line in outcome.output


def test_rmse_is_taken_inside_the_reference_and_needs_all_of_a_scans_maps():
    grey, white = (TRUTH == 1).astype(np.float32), (TRUTH == 2).astype(np.float32)
    for scan in "abc":
        save(f"ref/{scan}_label-GM_probseg.nii", grey)
        save(f"ref/{scan}_label-WM_probseg.nii", white)
        save(f"out/{scan}_label-GM_desc-x_probseg.nii", 0.8 * grey + 0.2 * white)
    save("out/a_label-WM_desc-x_probseg.nii", white)
    save("out/b_label-WM_desc-x_probseg.nii", 255 * white)
    save("out/a_desc-x_dseg.nii", TRUTH)
    outcome = run("out")
    assert [tuple(row.values()) for row in rows("evaluation_rmse.tsv")] == [
        ("out", "a", "GM", "0.2"),
        ("out", "a", "WM", "0.0"),
    ]
    assert "mean RMSE 0.1000" in outcome.output
    absent, unscaled = summary()["problems"]
    assert "c_label-WM_probseg.nii: has no result" in absent and "from 0 to 255" in unscaled


def test_methods_are_compared_on_the_scans_that_they_share():
    for scan in range(7):
        truth = TRUTH.copy()
        truth[1:5, 5 : 5 + scan, 1:9] = 1
        save(f"ref/{scan}_dseg.nii", truth)
        for shift, method in enumerate(("exact", "near", "far")):
            save(f"{method}/{scan}.nii", np.roll(truth, shift, axis=1))
    Path("near/3.nii").unlink()
    run("exact", "near", "far", "--no-distances")
    dice = summary()["metrics"]["dice"]
    comparison = dice["comparison"]
    assert (dice["methods"]["exact"]["n"], comparison["n"], comparison["friedman"]["kendalls_w"]) == (7, 6, 1)
    assert [pair["p_bonferroni"] for pair in comparison["pairs"]] == pytest.approx([6 / 64] * 3)
    page = Path("scores/evaluation.html").read_text(encoding="utf-8")
    assert page.count("<circle") == 20 and "χ²(2) = 12.00, p = 0.002" in page


def test_an_earlier_evaluation_outlives_a_run_that_scores_nothing_or_fills_the_disk(two_scans, monkeypatch):
    run("out")
    before = {path: path.read_bytes() for path in Path("scores").iterdir()}
    save("other/c.nii", TRUTH)
    with pytest.raises(InputError, match="no result could be scored"):
        run("other")

    def fill_up(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_up)
    with pytest.raises(InputError, match="No space left"):
        run("out", "--no-distances")
    assert {path: path.read_bytes() for path in Path("scores").iterdir()} == before


def test_wrong_usage(two_scans):
    with pytest.raises(UsageError, match=r"typo\.tsv"):
        run("out", "--labels", "typo.tsv")
    with pytest.raises(UsageError, match="cannot be written to"):
        run("out", output="ref/a_dseg.nii.gz")


def test_evaluating_does_not_import_torch(two_scans):
    code = (
        "import sys; from pathlib import Path; from brainbundles.cli.evaluate import evaluate;"
        "evaluate([Path('out')], Path('ref'), Path('scores')); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert len(rows()) == 4
