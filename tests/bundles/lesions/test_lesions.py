import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles import segment
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.core.grid import Grid
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.io.read import read_labels
from brainbundles.io.tables.rows import read_table

from ...bids_validator import describe, validator_errors
from ...flair_phantom import GRID, LESIONS, ball, flair
from ...phantom import brain_on, dice, labels_on, save
from ...variants import dicom
from ..command import command

PREFIX = "sub-01/anat/sub-01_acq-FLAIR_desc-lesions_"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A BIDS dataset and its results. The second person is healthy, and their scan misses the crown."""
    dataset = describe(tmp_path_factory.mktemp("lesions") / "bids")
    save(dataset / "sub-01/anat/sub-01_FLAIR.nii.gz", flair(), GRID.affine)
    save(dataset / "sub-01/anat/sub-01_T1w.nii.gz", brain_on(GRID), GRID.affine)
    save(dataset / "sub-02/anat/sub-02_FLAIR.nii.gz", flair(regions=())[..., :67], GRID.affine)
    assert command("bids", dataset, dataset.parent / "out", "participant", "--bundle", "lesions") == 0
    return dataset.parent


def test_each_lesion_is_found_with_its_region_volume_and_place(study):
    labels = np.asarray(nib.load(study / f"out/{PREFIX}dseg.nii.gz").dataobj)
    rows = {row["region"]: row for row in read_table(study / f"out/{PREFIX}lesions.tsv", ["region"])}
    assert ndimage.label(labels, np.ones((3, 3, 3)))[1] == 4
    for region, name in enumerate(("periventricular", "juxtacortical", "deep", "infratentorial"), 1):
        assert dice(labels == region, ball(GRID, region) & (flair() > 170)) > 0.75
        assert float(rows[name]["volume_mm3"]) == 8 * np.count_nonzero(labels == region)
        assert [float(rows[name][f"{axis}_mm"]) for axis in "xyz"] == pytest.approx(LESIONS[region][0], abs=2)
    probability = nib.load(next(study.glob("out/sub-01/anat/*probseg.nii.gz"))).get_fdata()
    assert probability[labels > 0].min() > 0.45 and probability[labels == 0].mean() < 0.001


def test_the_cohort_has_loads_counts_and_coverage_and_is_valid_bids(study):
    ill, healthy = read_table(study / "out/desc-lesions_cohort.tsv", ["scan"])
    assert (ill["qc_status"], ill["lesions (count)"], ill["deep (count)"]) == ("ok", "4", "1")
    assert float(ill["lesions (total)"]) == sum(
        float(ill[x]) for x in ("periventricular", "juxtacortical", "deep", "infratentorial")
    )
    assert healthy["qc_status"] == "ok" and float(healthy["lesions (total)"]) < 100
    assert 90 < float(healthy["coverage_percent"]) < float(ill["coverage_percent"])
    assert "The largest lesions" in (study / f"out/{PREFIX}report.html").read_text("utf-8")
    assert validator_errors(study / "out") == []


def test_an_erased_lesion_leaves_the_tables(study, tmp_path):
    out = shutil.copytree(study / "out", tmp_path / "out")
    image = nib.load(path := out / f"{PREFIX}dseg.nii.gz")
    labels = np.asarray(image.dataobj)
    save(path, labels * (labels != 3), image.affine)
    assert command("bids", study / "bids", out, "participant", "--bundle", "lesions") == 0
    assert len(read_table(out / f"{PREFIX}lesions.tsv", ["region"])) == 3
    found = json.loads((out / f"{PREFIX}dseg.json").read_text())["lesions"]
    assert (found["count"]["deep"], found["load_mm3"]["deep"]) == (0, 0) and found["coverage_percent"] > 99


@pytest.mark.parametrize(
    ("image", "code", "words"),
    [(lambda: brain_on(GRID), "contrast", "T1w"), (lambda: flair()[..., :53], "coverage", "of the white matter")],
)
def test_another_contrast_and_half_a_brain_are_doubtful(image, code, words):
    doubts = segment(nib.Nifti1Image(image(), GRID.affine), "lesions").doubts
    assert [words in doubt for doubt in doubts if doubt.code == code] == [True]


def test_a_dicom_study_gives_its_flair(tmp_path):
    dicom(brain_on(GRID).astype("i2"), GRID.affine, tmp_path, series=2, SeriesDescription="t1_mprage")
    folder = dicom(flair().astype("i2"), GRID.affine, tmp_path, series=3, SeriesDescription="t2_flair")
    result = segment(folder, "lesions")
    assert result.contrast == "FLAIR" and len(result.lesions) == 4


def test_it_trains_from_slants_weights_on_real_and_simulated_scans_and_is_scored(tmp_path, capsys):
    grid = Grid.centred((54, 64, 54), 3.0, (0.0, -17.0, 9.0))
    mask = np.any([ball(grid, region) for region in LESIONS], 0).astype("u1")
    images = {
        "data/a_FLAIR": flair(grid),
        "data/a_label-lesion_mask": mask,
        "shapes/a": mask,
        "t1/b_T1w": brain_on(grid),
    }
    images |= dict.fromkeys(["t1/b_dseg", "anatomy/a_FLAIR_desc-slant_dseg"], labels_on(grid).astype("i2"))
    for name, data in images.items():
        save(tmp_path / f"{name}.nii.gz", data, grid.affine)
    slant = find_bundle("slant") / "models/model.pt"
    settings = [f"{name}_dir={tmp_path / name}" for name in ("anatomy", "t1", "shapes")]
    settings += [f"initial_weights={slant}", "patch_shape=32,32,32", "batch_size=8"]
    options = [word for setting in settings for word in ("--set", setting)]
    assert command("train", "lesions", tmp_path / "data", "-o", tmp_path / "mine", "--steps", 2, *options) == 0
    before, after = (torch.load(x)["unet.stem.weight"] for x in (slant, tmp_path / "mine/models/model.pt"))
    assert 0 < (after - before).abs().max() < 0.01

    run_config("lesions", ["inference", "evaluate"], {"data_dir": tmp_path / "data", "output_dir": tmp_path / "scores"})
    (row,) = read_table(tmp_path / "scores/dice.tsv", ["dice"])
    assert float(row["dice"]) > 0.6


@pytest.mark.parametrize(("name", "floor"), [("lesions/val/sub-thick10", 0.7), ("lesions/val/sub-P14_ses-2", 0.75)])
def test_real_lesions_are_found(name, floor, data_dir):
    result = segment(data_dir / f"{name}_FLAIR.nii.gz", "lesions")
    reference = on_reference_grid(read_labels(data_dir / f"{name}_label-lesion_mask.nii.gz"), result.scan)
    assert not result.doubts and dice(result.labels > 0, reference > 0) > floor
