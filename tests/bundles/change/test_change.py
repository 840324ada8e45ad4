"""Whole runs, on a phantom with a known change and on real scans."""

import base64
import json
import re
import shutil
from io import BytesIO

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from brainbundles import segment
from brainbundles.io.read import read_labels, read_scan
from brainbundles.io.tables.rows import read_table

from ... import known_change as known
from ...bids_validator import describe, validator_errors
from ...phantom import HEAD_GRID, dice, head, labels_on, save
from ...tissue_phantom import GRID, brain
from ..command import command

BRAIN, VENTRICLES = "whole brain (change %)", "ventricles (change %)"


def rows_of(out, *inputs):
    assert command("run", "change", *inputs, "-o", out) == 0
    return read_table(out / "desc-change_cohort.tsv", ["from_session", "to_session", "qc_status"])


def record_in(out):
    return json.loads(next(out.glob("*_dseg.json")).read_text())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A brain that shrinks while the scanner drifts, and whose third scan lacks the crown. Another came once."""
    root, labels = describe(tmp_path_factory.mktemp("study") / "bids"), labels_on(HEAD_GRID)
    field = known.within_skull(known.spreading(labels, HEAD_GRID.spacing, brain=-0.02), labels, HEAD_GRID.spacing, 6)
    later = known.rescanned(known.warped(head(), field, 1), HEAD_GRID.affine, 0, scale=1.005, noise=0.01)
    for person, session, voxels in (("a", 2, head()), ("a", 10, later), ("a", 11, later[:, :, :90]), ("b", 1, head())):
        save(root / f"sub-{person}/ses-{session}/anat/sub-{person}_ses-{session}_T1w.nii", voxels, HEAD_GRID.affine)
    (root / "participants.tsv").write_text("participant_id\nsub-a\nsub-b\n")
    dates = "ses-2\t2017-05-03T10:00:00\nses-10\t2019-05-03T10:00:00\nses-11\t2020-05-03T10:00:00\n"
    (root / "sub-a/sub-a_sessions.tsv").write_text(f"session_id\tacq_time\n{dates}")
    return root, root.parent / "out", rows_of(root.parent / "out", root), known.true_changes(field, labels)


def test_a_known_change_is_found_and_the_scanners_drift_is_not(study):
    *_, (row, _, _), true = study
    assert (row["participant_id"], row["from_session"], row["to_session"], row["qc_status"]) == (
        "sub-a",
        "ses-2",
        "ses-10",
        "ok",
    )
    assert float(row[BRAIN]) == pytest.approx(true["Whole brain"], rel=0.2)
    assert float(row[VENTRICLES]) == pytest.approx(true["Ventricles"], rel=0.2)
    assert float(row["whole brain (change %/year)"]) == pytest.approx(float(row[BRAIN]) / 2, abs=0.01)


def test_what_is_cut_off_has_no_figure_and_the_rest_no_change(study):
    row = study[2][1]
    assert row[BRAIN] == row["left prg precentral gyrus (change %)"] == "n/a" and row["qc_status"] == "ok"
    assert (
        abs(float(row["brain in both scans (change %)"])) < 0.2 and abs(float(row["left hippocampus (change %)"])) < 0.3
    )


def test_a_person_with_one_visit_is_missing(study):
    assert (study[2][2]["participant_id"], study[2][2]["qc_status"]) == ("sub-b", "missing")


def test_swapped_visits_give_the_inverse(study, tmp_path):
    undated = [shutil.copy(next(study[0].glob(f"sub-a/ses-{n}/anat/*")), tmp_path) for n in (10, 2)]
    (back,) = rows_of(tmp_path / "out", *undated)
    for name in (BRAIN, VENTRICLES):
        assert (100 + float(back[name])) * (100 + float(study[2][0][name])) / 100 == pytest.approx(100, abs=0.05)


def test_the_files_are_valid_and_linked_and_hold_no_date(study):
    out = study[1]
    assert validator_errors(out) == []
    for page in out.rglob("*.html"):
        links = re.findall(r'<a href="([^"#]+)"', page.read_text("utf-8"))
        assert links and all((page.parent / link).is_file() for link in links)
    assert next(out.rglob("*_trajectory.html")).read_text("utf-8").count("<title>ses-11:") >= 3
    assert not [path for path in out.rglob("*.*") if path.is_file() and re.search(rb"20\d\d-05-03", path.read_bytes())]


def test_the_report_shows_no_scalp(study):
    page = next(study[1].rglob("*ses-10*_report.html")).read_text("utf-8")
    picture = np.asarray(Image.open(BytesIO(base64.b64decode(re.search(r"image/jpeg;base64,([^\"]+)", page)[1]))))
    # The phantom's scalp is brighter than its brain.
    row = picture[len(picture) // 2]
    assert max(row[:8].max(), row[-8:].max()) < 0.6 * np.median(row)


def test_a_second_run_skips_and_another_earlier_scan_does_not(study, tmp_path, capsys):
    rows_of(study[1], study[0])
    assert "2 done before and skipped" in capsys.readouterr().out
    (tmp_path / "broken.nii").write_text("no scan")
    assert (
        command("run", "change", tmp_path / "broken.nii", next(study[0].rglob("*ses-10_T1w.nii")), "-o", tmp_path) == 1
    )
    assert "the visit before it, broken," in capsys.readouterr().err


def test_lesions_that_come_and_go_are_told_apart_from_one_that_stays(tmp_path):
    balls = [np.linalg.norm(GRID.points() - x, axis=-1) < 6.5 for x in ((26, -10, 32), (-26, -10, 32), (-27, -45, 28))]
    paths = []
    for seed in (0, 1):
        voxels = brain(seed, (150, 900, 700), 20) + 500 * (balls[1 - seed] | balls[2])
        paths.append(save(tmp_path / f"{seed}_FLAIR.nii", voxels.astype("i2"), GRID.affine))
    (row,) = rows_of(tmp_path / "out", *paths)
    labels = read_labels(next(tmp_path.glob("out/1*_dseg.nii.gz"))).data
    assert min(dice(labels == 1, balls[0]), dice(labels == 2, balls[1])) > 0.7
    assert row["new or grown lesion (count)"] == row["shrunk or gone lesion (count)"] == "1"


def test_a_real_rescan_is_steady_and_not_blind(data_dir, tmp_path):
    first, second, manual = (data_dir / f"miccai2012/val/sub-{x}.nii.gz" for x in ("1004_T1w", "1024_T1w", "1024_dseg"))
    scan, labels = read_scan(second), read_labels(manual).data
    field = known.spreading(labels, np.ones(3))
    (before,) = rows_of(tmp_path / "before", first, second)
    (after,) = rows_of(tmp_path / "after", first, save(tmp_path / "a.nii", known.warped(scan.data, field), scan.affine))
    assert abs(float(before[BRAIN])) < 0.3 and before["qc_status"] == "ok"
    for name, true in known.true_changes(field, labels).items():
        ratio = np.divide(*(100 + float(row[f"{name.lower()} (change %)"]) for row in (after, before)))
        assert 100 * (ratio - 1) == pytest.approx(true, rel=0.15), name


def test_a_surface_that_only_gets_darker_counts_as_a_loss(data_dir, tmp_path):
    result = segment(path := data_dir / "scans/head_T1w.nii.gz", thickness=False)
    later = save(tmp_path / "a.nii", known.wasted(result.scan.data, result.labels, -0.01), result.scan.affine)
    (row,) = rows_of(tmp_path / "out", path, later)
    assert -1.15 < float(row[BRAIN]) < -0.65  # the deformation alone finds about half


def test_a_real_new_lesion_is_given_across_unlike_protocols(data_dir, tmp_path):
    (row,) = rows_of(tmp_path, *sorted(data_dir.glob("clinical/sub-01_*_FLAIR.nii.gz")))
    assert record_in(tmp_path)["qc"]["codes"] == ["protocol"] and row["lesion_status"] == "ok"
    reference = nib.load(data_dir / "lesions/changes/sub-01_ses-2_label-change_mask.nii.gz").get_fdata() > 0
    assert dice(read_labels(next(tmp_path.glob("*_dseg.nii.gz"))).data == 1, reference) > 0.6


@pytest.mark.parametrize(
    ("earlier", "later", "code"),
    [
        ("miccai2012/val/sub-1003_T1w", "miccai2012/val/sub-1004_T1w", "person"),
        ("clinical/sub-01_ses-2_T1w", "clinical/sub-01_ses-2_FLAIR", "contrast"),
    ],
)
def test_real_scans_that_cannot_be_compared_are_doubtful(data_dir, tmp_path, earlier, later, code):
    rows_of(tmp_path, *(data_dir / f"{name}.nii.gz" for name in (earlier, later)))
    assert record_in(tmp_path)["qc"]["codes"] == [code]
