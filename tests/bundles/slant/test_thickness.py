"""Cortical thickness and intracranial volume."""

import json
from importlib import import_module
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from brainbundles.assets import ASSETS
from brainbundles.atlas.registration import Alignment
from brainbundles.bundle import open_bundle
from brainbundles.core.label_table import LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.tables.rows import read_label_table, read_table
from brainbundles.transforms.volume import to_image

from ...cortex_phantom import CORTEX, WHITE, folded_cortex, measured
from ...phantom import HEAD_GRID, brain_on, head, save
from ..command import command


@pytest.fixture(scope="module")
def scripts():
    with open_bundle("slant", ["inference"], {}):
        return {
            name: import_module(f"scripts.{name}") for name in ("thickness", "intracranial", "cavities", "smoothing")
        }


@pytest.fixture(scope="module")
def step(scripts):
    return scripts["thickness"].MeasureThickness(read_label_table(ASSETS / "structures.tsv"))


@pytest.fixture(scope="module")
def folds():
    return folded_cortex(2.5)


@pytest.mark.parametrize("mm", [1.5, 4.5])
def test_a_folded_cortex_has_its_known_thickness(step, mm):
    image, labels, affine = folded_cortex(mm)
    result, found = measured(step, image, labels, affine)
    volume = result.thickness.map
    assert found == pytest.approx(mm, abs=0.2)
    assert np.abs(volume[labels == CORTEX] - mm).mean() < 0.25
    assert not volume[labels < 100].any()


def test_thinning_is_seen_though_the_labels_stay_the_same(step, folds):
    loss = measured(step, *folds)[1] - measured(step, *folded_cortex(2.5, 0.3))[1]
    assert loss == pytest.approx(0.3, rel=0.2)


def test_it_depends_little_on_the_labels_edge_the_intensity_scale_or_the_order_of_axes(step, folds):
    image, labels, affine = folds
    result, expected = measured(step, *folds)
    assert result.columns["thickness_status"] == "ok"
    wider = np.where(labels == 0, ndimage.grey_dilation(labels, 3), labels)
    assert measured(step, image, wider, affine)[1] == pytest.approx(expected, abs=0.05)
    assert measured(step, (image - 0.7) * 1e4, labels, affine)[1] == pytest.approx(expected, abs=0.05)
    turned = (np.asfortranarray(each.transpose(2, 0, 1)[::-1]) for each in (image, labels))
    assert measured(step, *turned, affine[:, [2, 0, 1, 3]] * (-1, 1, 1, 1))[1] == pytest.approx(expected, abs=0.03)


def test_a_scan_that_cannot_support_it_makes_the_thickness_doubtful_and_not_the_labels(step, folds):
    image, labels, affine = folds

    def doubt(*phantom):
        result = measured(step, *phantom)[0]
        assert (result.doubts, result.columns["thickness_status"]) == ((), "doubtful")
        return result.columns["thickness_reasons"]

    assert "slices lie 3 mm apart" in doubt(image[..., ::3], labels[..., ::3].copy(), affine * (1, 1, 3, 1))
    assert "darker than white matter" in doubt(*folded_cortex(2.5, grey=0.95, noise=0.01))
    assert "sheared" in doubt(image, labels, affine + 0.3 * np.eye(4, k=1))


def test_what_has_no_thickness_keeps_its_result_and_says_why(scripts, step, folds, monkeypatch):
    image, labels, affine = folds

    def told(image, labels, step=step, **more):
        result = step(Segmentation(Scan(Path("a.nii"), image, affine), labels, labels > 0, LabelTable(()), **more))
        assert (result.thickness, result.doubts, result.files) == (None, (), {})
        return "{thickness_status}: {thickness_reasons}".format(**result.columns) if result.columns else ""

    assert told(image, labels, contrast="FLAIR").startswith("none: There is no cortical thickness: it needs a T1")
    assert "needs a T1" in told(2 - image, labels)
    assert "no cortex was found" in told(image, np.full_like(labels, WHITE)) and "no cortex" in told(image, 0 * labels)
    assert told(image, labels, scripts["thickness"].MeasureThickness(read_label_table(ASSETS / "tissues.tsv"))) == ""
    monkeypatch.setattr(scripts["thickness"], "measure_cortex", lambda *_: np.empty(2**60, np.uint8))
    assert told(image, labels).startswith("failed: ")


@pytest.mark.parametrize("sigma", [0, (0.5, 0.7, 1.2), 7.5])
def test_the_smoothing_is_scipys(scripts, sigma):
    volume = np.random.default_rng(0).random((70, 9, 12))
    expected = ndimage.gaussian_filter(volume, sigma, truncate=3)
    np.testing.assert_allclose(scripts["smoothing"].blurred(volume, sigma), expected, atol=1e-5)


def cavity_of(scripts, image, mask, stripped=False):
    module, affine = scripts["intracranial"], HEAD_GRID.affine
    data = {"scan": Scan(Path("head.nii"), image.astype("f4"), affine), "mask": to_image(mask.copy(), affine)}
    data |= {"stripped": stripped, "alignment": Alignment(np.eye(4), 1)}
    data = module.MeasureIntracraniald(module.shipped_weights())(data)
    return data["columns"]["intracranial"] or data["notes"][0]


@pytest.fixture(scope="module")
def brain():
    return ndimage.binary_fill_holes(ndimage.binary_closing(brain_on(HEAD_GRID) > 40, iterations=3))


def test_the_cavity_stays_as_the_brain_and_its_mask_shrink(scripts, brain):
    smaller = ndimage.distance_transform_edt(brain, 1.5) > 2.5
    assert smaller.sum() < 0.92 * brain.sum()
    full = cavity_of(scripts, head(), brain)
    assert cavity_of(scripts, np.where(brain & ~smaller, 140, head()), smaller) == pytest.approx(full, rel=0.03)
    assert full == pytest.approx((ndimage.distance_transform_edt(~brain, 1.5) < 2.3).sum() * 1.5**3, rel=0.05)


def test_a_stripped_or_cut_head_has_no_cavity(scripts, brain):
    assert "stripped" in cavity_of(scripts, head() * brain, brain, stripped=True)
    assert "stripped" in cavity_of(scripts, head() * ndimage.binary_dilation(brain, iterations=3), brain)
    top = np.nonzero(brain)[2].max() - 3
    assert "cuts" in cavity_of(scripts, head()[..., :top], brain[..., :top])


def test_the_simulated_wall_lies_where_its_target_says(scripts):
    cavities = scripts["cavities"]
    layers = np.repeat([cavities.WHITE, cavities.FLUID, cavities.BONE], [54, 6, 60]).astype(np.uint8)
    gap = np.full((cavities.ROWS, cavities.COLUMNS), 3.0)
    samples = cavities.SimulatedWalls([cavities.Wall(np.tile(layers, (*gap.shape, 1)), gap, gap)])
    for seed in range(4):
        (seen,), offsets = samples(np.random.default_rng(seed))
        beyond = cavities.OFFSETS[:, None, None] - offsets.numpy()
        assert seen[:-3][beyond > 5].median() < seen[:-3][beyond < -10].median() - 0.4


def test_the_command_writes_the_tables_the_map_and_the_cohort(tmp_path, monkeypatch):
    save(tmp_path / "in/sub-01_T1w.nii.gz", head(), HEAD_GRID.affine)
    save(tmp_path / "in/sub-02_T1w.nii.gz", brain_on(HEAD_GRID), HEAD_GRID.affine)
    (tmp_path / "in/participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\t70\n")
    out = tmp_path / "out"
    assert command("run", "slant", tmp_path / "in", "-o", out, "--set", "tile_fraction=1/2") == 0
    whole, stripped = (json.loads((out / f"sub-0{n}_desc-slant_dseg.json").read_text()) for n in (1, 2))
    cavity = whole["volumes_mm3"]["intracranial"]
    assert cavity == pytest.approx(whole["volumes_mm3"]["brain_mask"], rel=0.1)
    assert stripped["volumes_mm3"]["intracranial"] is None and "stripped" in stripped["qc"]["notes"][-1]
    assert float(read_table(out / "sub-01_desc-slant_totals.tsv", ["name"])[-1]["volume_mm3"]) == cavity

    rows = read_table(out / "sub-01_desc-slant_thickness.tsv", ["index", "name", "thickness_mm"])
    volume, labels = (nib.load(out / f"sub-01_desc-slant_{name}.nii.gz") for name in ("thickness", "dseg"))
    assert len(rows) == 98 and volume.shape == HEAD_GRID.shape and np.allclose(volume.affine, HEAD_GRID.affine)
    cortex, measured_voxels = labels.get_fdata() >= 100, volume.get_fdata() > 0
    assert not measured_voxels[~cortex].any() and measured_voxels[cortex].mean() > 0.95
    cohort = read_table(out / "desc-slant_cohort.tsv", ["scan"])
    assert [row["intracranial"] for row in cohort] == [str(cavity), "n/a"]
    assert cohort[0][f"{rows[0]['name'].lower()} (thickness)"] == rows[0]["thickness_mm"]
    lobes = read_table(out / "sub-01_desc-slant_lobes.tsv", ["name"])
    assert cohort[0]["left cerebral cortex (thickness)"] == lobes[0]["left_mm"]
    assert 'class="map"' in (out / "sub-01_desc-slant_report.html").read_text()
    long = {x["name"]: x for x in read_table(out / "desc-slant_long.tsv", ["scan"]) if x["scan"] == "sub-01"}
    gyrus, mm3 = long[rows[0]["name"]], whole["volumes_mm3"]["labels"][rows[0]["name"]]
    assert (gyrus["age"], gyrus["thickness_mm"], float(gyrus["volume_mm3"])) == ("30.0", rows[0]["thickness_mm"], mm3)
    assert float(gyrus["percent_of_head"]) == pytest.approx(100 * mm3 / cavity, abs=1e-4)
    about = json.loads((out / "desc-slant_cohort.json").read_text())
    assert [*map(str.lower, about)] == list(cohort[0]) and "model card" not in str(about)
    assert (about["Left Hippocampus"]["Units"], about["Insula (thickness)"]["Units"]) == ("mm^3", "mm")
    methods = (out / "desc-slant_methods.md").read_text()
    assert methods.count("Dahnke") == 2 and "2 scans" in methods and whole["weights"]["sha256"][:12] in methods
    assert "Age in years" in (out / "desc-slant_index.html").read_text()

    monkeypatch.setattr(Pipeline, "segment", None)  # A corrected age needs no network.
    (tmp_path / "in/participants.tsv").write_text("participant_id\tage\nsub-01\t80\nsub-02\t70\n")
    assert command("run", "slant", tmp_path / "in", "-o", out, "--set", "tile_fraction=1/2") == 0
    again, column = read_table(out / "desc-slant_cohort.tsv", ["scan"]), "whole brain (centile)"
    assert again[0]["age"] == "80.0" and float(again[0][column]) > float(cohort[0][column])
    assert again[1][column] == "n/a" and "sex" in again[1]["centiles_reasons"]
