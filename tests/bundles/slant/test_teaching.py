"""The third stage of training: model-labelled scans, pairs of contrasts, poor scans, and matched volumes."""

from importlib import import_module

import numpy as np
import pytest
import torch
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.contrasts.acquisition import acquire, with_motion
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import InputError, UsageError
from brainbundles.networks.trained_weights import trained_settings

from ...phantom import agreement, brain_on, labels_on, save

GRID, SHIPPED = MNI_BOX.coarser(2), find_bundle("slant") / "models/model.pt"


def script(name):
    with open_bundle("slant"):
        return import_module(f"scripts.{name}")


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    """Its settings. The head of the real visit has turned and moved between its T1 and its FLAIR."""
    folder, t1 = tmp_path_factory.mktemp("third"), brain_on(GRID)
    save(folder / "data/a_T1w.nii", t1, GRID.affine)
    save(folder / "data/a_dseg.nii", labels_on(GRID).astype(np.int16), GRID.affine)
    save(folder / "real/x_T1w.nii.gz", t1, GRID.affine)
    moved = from_matvec(Rotation.from_euler("x", 6, degrees=True).as_matrix(), [4, -3, 2]) @ GRID.affine
    save(folder / "real/x_FLAIR.nii.gz", np.interp(t1, [0, 50, 110, 130, 190], [0, 20, 125, 125, 100]), moved)
    save(folder / "shapes/a.nii", (labels_on(GRID) == 45).astype(np.uint8), GRID.affine)
    places = {"data_dir": folder / "data", "real_dir": folder, "shapes_dir": folder / "shapes", "output_dir": folder}
    brief = {"steps": 2, "patch_shape": [40, 40, 40], "samples::voxels": 3000, "teacher::poses": 1}
    return places | brief | {"initial_weights": SHIPPED, "unlabelled": ["real/*"], "visits": ["real/*"]}


def test_a_visit_gets_one_labelling_and_twins_get_one_truth(stage):
    with open_bundle("slant", ["train", "any_contrast", "third_stage"], stage | {"samples::twins": 1.0}) as parser:
        samples, ids = parser.get_parsed_content("samples"), parser.get_parsed_content("label_table").channel_ids
        parser.get_parsed_content("trainer").run()
    t1, flair = samples.real.subjects
    assert agreement(t1.aligned_channels(), flair.aligned_channels()) > 0.85
    assert agreement(np.array(ids)[t1.aligned_channels()], labels_on(MNI_BOX)) > 0.6
    ventricles = np.isin(np.array(ids)[t1.aligned_channels()], (51, 52))
    assert np.corrcoef([each.aligned_image()[0][ventricles].numpy() for each in (t1, flair)])[0, 1] > 0.9
    for samples.real_twins in (0, 1):
        (first, truth), (second, same) = samples.batch(np.random.default_rng(1), 2)
        assert all(map(torch.equal, truth, same)) and (first[0] - second[0]).abs().mean() > 0.02
    with pytest.raises(UsageError, match="even batch_size"):
        samples.batch(np.random.default_rng(0), 3)


def test_a_pattern_that_matches_no_scan_is_refused(stage):
    with pytest.raises(InputError, match="matches 'raw/"):
        run_config("slant", ["train", "any_contrast", "third_stage"], stage | {"unlabelled": ["raw/*"]})


def test_only_twins_must_agree():
    loss = script("agreement").with_agreement
    channels = (torch.arange(600) // 200)[:, None]
    logits, ones = 8.0 * torch.eye(3)[channels[:, 0]], torch.ones(2, 600)
    wider = logits.clone()
    wider[160:200] = logits[200]  # label 1 is a fifth too large

    def apart(second, its_channels):
        target = [torch.stack([channels, its_channels]), ones[..., None], ones]
        return loss(torch.stack([logits, second]), target, lambda *_: 0.0, 1.0)

    assert apart(logits, channels) == 0 == apart(wider, channels.flip(0))
    assert apart(wider, channels) == pytest.approx((40 / 440 + 40 / 220) / 2, rel=0.02)


def test_offsets_give_both_sides_of_a_structure_their_true_size():
    inside = torch.linspace(0.001, 0.999, 1000)
    rows = torch.cat([torch.stack([0 * inside, side + 0 * inside, 1 - inside, inside], 1) for side in (1, 2, 3)])
    sizes, pairs = torch.tensor([1800, 350, 450, 400]), torch.tensor([0, 1, 1, 3])
    offsets = script("volume_bias").fit_offsets(rows, sizes, pairs, torch.tensor([False, True, True, False]))
    assert offsets.tolist() == pytest.approx([0, np.log(0.4 / 0.6), np.log(0.4 / 0.6), 0], abs=0.02)


def test_matching_volumes_changes_nothing_but_those_logits(stage, tmp_path):
    settings = {"data_dir": stage["data_dir"], "output_dir": tmp_path, "matched_ids": [47, 48]}
    with pytest.raises(UsageError, match="needs --fine-tune"):
        run_config("slant", ["train", "match_volumes"], settings)
    run_config("slant", ["train", "match_volumes"], settings | {"initial_weights": SHIPPED})
    before, after = (torch.load(each) for each in (SHIPPED, tmp_path / "models/model.pt"))
    assert [name for name in before if not torch.equal(before[name], after[name])] == ["fine.bias"]
    assert (before["fine.bias"] != after["fine.bias"]).nonzero()[:, 0].tolist() == [17, 18]
    assert trained_settings(tmp_path / "models/model.pt") == trained_settings(SHIPPED)


def test_the_last_stage_blends_two_weights(stage, tmp_path):
    earlier = torch.load(SHIPPED)
    earlier["hidden.bias"] += 1
    torch.save(earlier, tmp_path / "earlier.pt")
    settings = {"data_dir": stage["data_dir"], "output_dir": tmp_path, "initial_weights": SHIPPED}
    with pytest.raises(UsageError, match="set earlier_weights"):
        run_config("slant", ["train", "match_volumes", "last_stage"], settings)
    settings["earlier_weights"] = tmp_path / "earlier.pt"
    run_config("slant", ["train", "match_volumes", "last_stage"], settings)
    blend = torch.load(tmp_path / "models/model.pt")["hidden.bias"]
    torch.testing.assert_close(blend, earlier["hidden.bias"] - 0.6, atol=0.01, rtol=0)


def test_motion_rings_but_leaves_the_brain_in_place():
    cube = torch.zeros(32, 32, 32)
    cube[8:24, 8:24, 8:24] = 1
    moved = with_motion(np.random.default_rng(0), cube, 1.5)
    assert (moved - cube).abs().max() > 0.1 and ((moved > 0.5) != cube).float().mean() < 0.02
    torch.testing.assert_close(with_motion(np.random.default_rng(0), cube, 0.0), cube)


def test_a_poor_flair_is_mostly_in_very_thick_slices():
    waves = 1 + 0.5 * torch.sin(torch.arange(48) * 2 * torch.pi / 8).expand(16, 16, 48)

    def left(poor):
        scans = [acquire(np.random.default_rng(n), waves, waves**0, "FLAIR", True, 1, poor)[0] for n in range(9)]
        return np.median([scan.mean((0, 1)).std() for scan in scans]) / waves.std()

    assert left(True) < 0.5 and left(False) > 0.9
