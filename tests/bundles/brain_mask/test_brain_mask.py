import numpy as np
import pytest
from scipy import ndimage

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts, run_config
from brainbundles.errors import InputError, UsageError

from ...phantom import HEAD_GRID, brain_on, dice, head, labels_on, save


def test_the_brain_is_found_and_slant_finds_the_same(brain_mask, clean):
    result = brain_mask(head(), HEAD_GRID.affine)
    assert dice(result.brain_mask, brain_on(HEAD_GRID) > 40) > 0.94
    assert result.doubts == () and np.array_equal(result.labels, result.brain_mask)
    assert np.array_equal(result.brain_mask, clean.brain_mask)


def test_the_shared_finder_is_this_bundles_model():
    assert (ASSETS / "brain_finder.pt").read_bytes() == (find_bundle("brain_mask") / "models/model.pt").read_bytes()


def test_a_stripped_scan_keeps_its_mask_without_holes(brain_mask):
    brain = brain_on(HEAD_GRID)
    brain[60:63, 70:73, 70:73] = 0
    assert np.array_equal(brain_mask(brain, HEAD_GRID.affine).brain_mask, ndimage.binary_fill_holes(brain > 0))


@pytest.mark.parametrize("kind", ["noise", "box", "ball", "rodent"])
def test_what_is_no_human_head_is_refused_or_flagged(brain_mask, kind):
    rng, radius = np.random.default_rng(0), np.linalg.norm(HEAD_GRID.points(), axis=-1)
    noise = rng.random(HEAD_GRID.shape)
    data = {"noise": noise, "box": np.pad(noise[20:-20, 20:-20, 20:-20] + 9, 20), "ball": (radius < 70) * (noise + 9)}
    affine = np.diag([0.1, 0.1, 0.1, 1]) if kind == "rodent" else HEAD_GRID.affine
    try:
        outcome = brain_mask(data.get(kind, head()), affine).doubts
    except InputError as error:
        outcome = str(error).startswith("phantom.nii: no human brain found")
    assert outcome


def test_a_brain_that_was_cut_and_padded_with_zeros_is_flagged(brain_mask):
    cut = head() * (np.arange(HEAD_GRID.shape[2]) < 100)
    assert any("partly outside the image" in doubt for doubt in brain_mask(cut, HEAD_GRID.affine).doubts)


def test_a_real_ct_is_flagged(data_dir):
    assert "does not look like a human brain" in " ".join(
        segment(data_dir / "scans/head_CT.nii.gz", "brain_mask").doubts
    )


def test_evaluation_takes_every_label_for_brain(clean, tmp_path, capsys):
    save(tmp_path / "a_T1w.nii", head(), HEAD_GRID.affine)
    save(tmp_path / "a_dseg.nii", clean.labels, HEAD_GRID.affine)
    run_config("brain_mask", ["inference", "evaluate"], {"data_dir": tmp_path, "output_dir": tmp_path})
    assert f"Mean Dice {dice(clean.brain_mask, clean.labels > 0):.4f}" in capsys.readouterr().out


def test_depth_is_measured_from_the_closed_surface():
    radius = np.linalg.norm(np.indices((70, 70, 70)) - 35.0, axis=0)
    brain = radius < 22
    brain[34:37, :, 45:] = False  # a sulcus
    with bundle_scripts(find_bundle("brain_mask")):
        from scripts.anatomy import brain_depth

        depth = brain_depth(brain)
    assert np.abs(depth - (22 - radius))[radius < 28].max() < 1.5


def test_training_on_a_label_map_gives_weights_that_run(tmp_path):
    grid = HEAD_GRID.coarser(2).finer(3)
    ids = ndimage.zoom(
        np.select([labels_on(HEAD_GRID) > 0, head() > 400, head() > 0], [3, 507, 515])[::2, ::2, ::2], 3, order=0
    )
    save(tmp_path / "maps" / "head.nii.gz", ids[30:160, 30:190, 50:170].astype(np.int16), grid.affine)
    shipped = find_bundle("brain_mask") / "models" / "model.pt"
    settings = {"data_dir": tmp_path / "maps", "output_dir": tmp_path, "steps": 2, "initial_weights": shipped}
    run_config("brain_mask", ["train"], settings)
    trained = tmp_path / "models" / "model.pt"
    assert trained.read_bytes() != shipped.read_bytes()
    result = segment(save(tmp_path / "head.nii", head(), HEAD_GRID.affine), "brain_mask", checkpoint=str(trained))
    assert dice(result.brain_mask, brain_on(HEAD_GRID) > 40) > 0.9
    with pytest.raises(UsageError, match="folder of whole-head label maps"):
        run_config("brain_mask", ["train"], settings | {"data_dir": tmp_path / "models"})
