import numpy as np

from brainbundles.assets import ASSETS, find_label_table
from brainbundles.core.grid import MNI_BOX
from brainbundles.training.frequencies import label_frequencies

from ...phantom import template


def test_frequencies_count_each_map_and_its_mirror_image():
    first = np.zeros((4, 2, 2), int)
    first[0], first[1] = 1, 3
    frequencies = label_frequencies([first, np.zeros_like(first)], [0, 2, 1, 3], 2)[..., 0, 0]
    np.testing.assert_array_equal(frequencies * 8, [[6, 6], [1, 0], [0, 1], [1, 1]])


def test_the_shipped_atlas_is_symmetric_with_left_on_the_left():
    table, atlas = find_label_table(".", "structures.tsv"), np.load(ASSETS / "priors.npz")
    priors = atlas["priors"]
    assert atlas["format_version"] == 1 and list(atlas["ids"]) == table.channel_ids and len(table) == 134
    np.testing.assert_array_equal(priors[table.mirror_channels, ::-1], priors)
    np.testing.assert_array_equal(template()[::-1], template())
    x = MNI_BOX.coarser(2).points()[:, 0, 0, 0]
    for label, profile in zip(table, priors[1:].sum((2, 3)), strict=True):
        assert np.sign(np.average(x, weights=profile).round(3)) == {"left": -1, "right": 1, "": 0}[label.side]
