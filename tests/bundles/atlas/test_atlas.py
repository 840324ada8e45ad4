import json

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.assets import ASSETS, find_label_table
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.atlas.registration import icbm152
from brainbundles.atlas.velocity_fields import box_points, sample
from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.training.artefacts import random_displacement

from ...phantom import agreement, brain_on, dice, labels_on, save, template
from ...warped_phantom import GRID, warped_head

COARSE = MNI_BOX.coarser(2)


def test_the_atlas_follows_a_warped_head_and_the_deformation_is_saved(tmp_path):
    head, truth = warped_head()
    settings = {"input": save(tmp_path / "a.nii", head, GRID.affine), "output_dir": tmp_path}
    run_config("atlas", ["inference"], settings | {"registration_steps": [15, 5, 0], "save_deformation": True})
    labels = nib.load(tmp_path / "a_desc-atlas_dseg.nii.gz").get_fdata()
    assert agreement(labels, truth) > agreement(labels_on(GRID), truth) + 0.1
    assert json.loads((tmp_path / "a_desc-atlas_dseg.json").read_text())["qc"]["reasons"] == []
    assert nib.load(tmp_path / "a_desc-atlas_xfm.nii.gz").shape[3:] == (1, 3)


def test_the_bundles_atlas_is_symmetric_with_left_on_the_left():
    atlas = read_atlas(find_bundle("atlas"))
    assert atlas.table == find_label_table(".", "structures.tsv")
    assert (atlas.priors[..., 4:].sum(-1, dtype=np.int16) == 255).all()
    left, right = atlas.label_prior([45]), atlas.label_prior([44])
    np.testing.assert_array_equal(left[::-1], right)
    assert left[:80].sum() > 0.99 * left.sum()


def test_own_labels_make_a_mirrored_atlas_and_the_shared_assets(tmp_path):
    labels = labels_on(COARSE)
    save(tmp_path / "data/a_T1w.nii", brain_on(COARSE), COARSE.affine)
    save(tmp_path / "data/a_dseg.nii", np.int16(7) * (labels == 60) + np.int16(300) * (labels == 35), COARSE.affine)
    (tmp_path / "own.tsv").write_text("index\tname\n7\tLeft egg\n8\tRight egg\n300\tStem\n")
    own, one_round = tmp_path / "own", ["rounds=[[2, 0, 0]]", "registration::steps=[5, 1]"]
    train("atlas", tmp_path / "data", own, tmp_path / "own.tsv", assignments=one_round, overlays=["assets"])

    atlas = read_atlas(own)
    # The one scan has no right egg, so half of the scans have an egg on either side.
    for index, like, frequency in ((7, 60, 0.5), (8, 59, 0.5), (300, 35, 1.0)):
        prior = atlas.label_prior([index])[::2, ::2, ::2]
        assert prior.max() == pytest.approx(frequency, abs=0.02) and dice(prior > frequency / 2, labels == like) > 0.7
    with pytest.raises(UsageError, match="does not name its tissues"):
        atlas.tissue_priors()
    for built in (atlas.intensities, nib.load(own / "template.nii.gz").get_fdata()):
        assert np.corrcoef(built[::3].ravel(), template()[::3].ravel())[0, 1] > 0.98
    with np.load(own / "priors.npz") as built, np.load(ASSETS / "priors.npz") as shipped:
        assert built.files == shipped.files and built["priors"].shape == (4, *COARSE.shape)


@pytest.mark.parametrize("configs", [["train"], ["train", "assets"]], ids=["elastix", "demons"])
def test_the_registration_undoes_most_of_a_smooth_warp(configs):
    true, points = random_displacement(np.random.default_rng(0), COARSE.shape, 25, 2.5), box_points(COARSE.shape)
    brain = sample(torch.from_numpy(icbm152()).float()[..., None], points + true)[..., 0].numpy()
    fewer = {"registration::steps": [20, 2]} if "assets" in configs else {"elastix_iterations": 20}
    with open_bundle("atlas", configs, fewer | {"bspline_spacing": 20.0}) as parser:
        found = parser.get_parsed_content("registration")(brain)
    error, inside = found + sample(true, points + found), icbm152() > 0.3
    assert error.norm(dim=-1)[inside].mean() < 0.6 * true.norm(dim=-1)[inside].mean()


def test_the_target_is_the_given_template_at_2_mm(tmp_path):
    settings = {"icbm152_file": save(tmp_path / "icbm.nii", template(), MNI_BOX.affine), "output_dir": tmp_path}
    with open_bundle("atlas", ["train", "assets"], settings) as parser:
        parser.get_parsed_content("target")
    expected = template().reshape(80, 2, 96, 2, 80, 2).mean((1, 3, 5))
    np.testing.assert_allclose(nib.load(tmp_path / "icbm152.nii.gz").get_fdata(), expected, atol=0.51)


@pytest.mark.parametrize(("setting", "value"), [("registration_steps", [5, 5]), ("smoothness", 0.0)])
def test_a_wrong_setting_is_named(setting, value):
    with pytest.raises(UsageError, match=setting):
        segment("unread.nii", "atlas", **{setting: value})


@pytest.mark.parametrize("damage", [lambda packed: packed[:-999], lambda packed: packed[:0], lambda packed: "text"])
def test_a_damaged_atlas_is_named(tmp_path, damage):
    packed = torch.load(find_bundle("atlas") / "models/model.pt")["atlas"]
    torch.save({"atlas": damage(packed)}, tmp_path / "cut.pt")
    with pytest.raises(UsageError, match=r"cut\.pt: holds no atlas"):
        read_atlas(tmp_path / "cut.pt")
