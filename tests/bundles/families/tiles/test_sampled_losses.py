import numpy as np
import pytest
import torch

from brainbundles.tiles.sampled_losses import dice_loss, sampled_loss


def test_cross_entropy_plus_dice_has_its_worked_out_value():
    logits = torch.tensor([[0.8, 0.2], [0.4, 0.6]]).log().repeat(50, 1)[None]
    channels = torch.tensor([[0], [1]]).repeat(50, 1)[None]
    loss = sampled_loss(logits, [channels, torch.ones(1, 100, 1), torch.ones(1, 100)])
    assert loss.item() == pytest.approx(-np.log([0.8, 0.6]).mean() + 1 - 2 * 0.6 / (1 + 0.8), abs=1e-4)


def test_dice_leaves_out_the_background_and_counts_a_voxel_by_its_weight():
    logits = torch.tensor([[[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.2, 0.3, 0.5]]]).log()
    target = [torch.tensor([[[0], [1], [2]]]), torch.ones(1, 3, 1), torch.tensor([[100.0, 200, 100]])]
    first, second = 2 * 120 / (200 + 20 + 120 + 30), 2 * 50 / (100 + 10 + 60 + 50)
    assert dice_loss(logits, target).item() == pytest.approx(1 - (first + second) / 2, abs=1e-4)


@pytest.mark.parametrize(("favour", "counts"), [(0.0, (16, 1)), (0.5, (4, 1)), (1.0, (1, 1))])
def test_favour_says_how_far_the_weights_are_left_out_of_the_cross_entropy(favour, counts):
    logits = torch.tensor([[[0.8, 0.2], [0.4, 0.6]]]).log()
    target = [torch.zeros(1, 2, 1, dtype=torch.long), torch.ones(1, 2, 1), torch.tensor([[16.0, 1]])]
    assert sampled_loss(logits, target, favour).item() == pytest.approx(np.average(-np.log([0.8, 0.4]), weights=counts))
