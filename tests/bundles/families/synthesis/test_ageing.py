import numpy as np
import torch
from scipy import ndimage

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.synthesis.ageing import Kinds, lacunes


def test_lacunes_are_small_and_lie_at_the_nuclei():
    nuclei = torch.zeros(48, 48, 48, dtype=torch.bool)
    nuclei[:6, 20:28, 42:] = True  # at two faces of the patch
    for seed in range(10):
        share = lacunes(np.random.default_rng(seed), nuclei, 1)
        assert share.min() == 0 and 0.3 < share[nuclei].max() <= 1 and share.sum() < 2000
        assert ndimage.distance_transform_edt(~nuclei)[share > 0].max() < 14


def test_no_nucleus_no_lacune():
    assert not lacunes(np.random.default_rng(0), torch.zeros(8, 8, 8, dtype=torch.bool), 1).any()


def test_in_a_users_table_an_id_alone_makes_no_nucleus():
    rows = [(1, "Tumour", "", ""), (2, "Gyrus", "GM", "Lobe"), (3, "Putamen", "GM", ""), (4, "Amygdala", "GM", "")]
    table = LabelTable(tuple(Label(index, name, "#000000", *rest) for index, name, *rest in rows))
    assert Kinds(table, ["Lobe"], [], nuclei=[1, 2, 3]).nucleus.tolist() == [False, False, False, True, False]
