import nibabel as nib
import numpy as np
import torch

from brainbundles.assets import ASSETS, find_label_table
from brainbundles.atlas import build_target, demons
from brainbundles.frequencies import label_frequencies
from brainbundles.grid import MNI_BOX
from brainbundles.registration import icbm152
from brainbundles.simulation import random_displacement, sample_at, voxel_positions

from ..phantom import save, template


def test_frequencies_count_each_map_and_its_mirror_image():
    first = np.zeros((4, 2, 2), int)
    first[0], first[1] = 1, 3
    frequencies = label_frequencies([first, np.zeros_like(first)], [0, 2, 1, 3], 2)[..., 0, 0]
    np.testing.assert_array_equal(frequencies * 8, [[6, 6], [1, 0], [0, 1], [1, 1]])


def test_demons_undo_most_of_a_smooth_warp():
    moving = torch.from_numpy(icbm152()[8:72, 16:80, 8:72].copy()).float()
    true = random_displacement(np.random.default_rng(0), moving.shape, 20, 1.0)
    fixed = sample_at(moving[None], voxel_positions(moving.shape) + true)[0]
    error = (demons(moving, fixed).movedim(0, -1) - true).norm(dim=-1)
    assert error[fixed > 0.3].mean() < 0.5 * true.norm(dim=-1)[fixed > 0.3].mean()


def test_the_target_is_the_given_template_at_2_mm(tmp_path):
    build_target(save(tmp_path / "icbm.nii", template(), MNI_BOX.affine), tmp_path)
    expected = template().reshape(80, 2, 96, 2, 80, 2).mean((1, 3, 5))
    np.testing.assert_allclose(nib.load(tmp_path / "icbm152.nii.gz").get_fdata(), expected, atol=0.51)


def test_the_shipped_atlas_is_symmetric_with_left_on_the_left():
    table, atlas = find_label_table(".", "structures.tsv"), np.load(ASSETS / "priors.npz")
    priors = atlas["priors"]
    assert atlas["format_version"] == 1 and list(atlas["ids"]) == table.channel_ids and len(table) == 134
    np.testing.assert_array_equal(priors[table.mirror_channels, ::-1], priors)
    np.testing.assert_array_equal(template()[::-1], template())
    x = MNI_BOX.coarser(2).points()[:, 0, 0, 0]
    for label, profile in zip(table, priors[1:].sum((2, 3)), strict=True):
        assert np.sign(np.average(x, weights=profile).round(3)) == {"left": -1, "right": 1, "": 0}[label.side]
