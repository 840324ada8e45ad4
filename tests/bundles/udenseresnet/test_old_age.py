from importlib import import_module

import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles.assets import find_label_table
from brainbundles.atlas.points import sample_at, voxel_positions
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.core.grid import Grid
from brainbundles.training.tissue_reference import tissue_of_channels

from ...phantom import brain_on, labels_on

GRID = Grid.centred((72, 64, 48), 1.0, (-25, -15, 15))


@pytest.fixture(scope="module")
def young():
    table, labels = find_label_table(".", "structures.tsv"), labels_on(GRID)
    lookup = np.zeros(max(table.channel_ids) + 1, int)
    lookup[table.channel_ids[1:]] = tissue_of_channels(table)[1:]
    shares = torch.from_numpy(lookup[labels] == np.arange(4)[:, None, None, None]).float()
    outside = torch.from_numpy(-ndimage.distance_transform_edt(brain_on(GRID) > 0))
    with bundle_scripts(find_bundle("udenseresnet")):
        module = import_module("scripts.old_age")
    image = torch.from_numpy(brain_on(GRID) / np.float32(200))
    example = module.Example(image[None], (255 * shares[1:]).byte(), outside, torch.from_numpy(GRID.affine))
    return module.OldAge(example, np.ones(3)), image, shares, torch.from_numpy(np.isin(labels, (37, 56, 58, 60)))


def test_ventricles_swell(young):
    age, _, shares, _ = young
    points = age.widened(np.random.default_rng(0), voxel_positions(GRID.shape))
    assert sample_at(shares[1:2], points).sum() > 1.3 * shares[1].sum()


def test_only_cortex_turns_into_fluid_and_lesions_stay_white_matter(young):
    age, image, shares, nuclei = young
    lost = darkened = 0
    for seed in range(5):
        old, after = age.marked(np.random.default_rng(seed), image, shares, voxel_positions(GRID.shape))
        gone = shares[2] - after[2]
        assert after[3].equal(shares[3]) and not gone[nuclei].any() and (old[gone > 0.5] < 0.33).all()
        torch.testing.assert_close(after.sum(0), shares.sum(0))
        lost, darkened = lost + gone.sum(), darkened + (shares[3] * (old < image - 0.15)).sum()
    assert lost > 100 and darkened > 100
