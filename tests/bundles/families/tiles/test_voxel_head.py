import pytest
import torch

from brainbundles.tiles.voxel_head import Head


def head_and_levels(own, half, hidden, classes, slope):
    torch.manual_seed(0)
    head = Head(torch.randn(hidden, own + half), torch.randn(hidden), torch.randn(classes, hidden), slope)
    return head, [torch.randn(own, 8, 12, 16), torch.randn(half, 4, 6, 8), torch.randn(classes, 2, 3, 4)]


@pytest.mark.parametrize("sizes", [(16, 32, 64, 75, 0.0), (8, 20, 10, 3, 0.2), (32, 16, 16, 16, 0.2)])
def test_the_compiled_scorer_gives_torchs_logits_at_every_voxel(sizes):
    head, levels = head_and_levels(*sizes)
    voxels = torch.ones(8, 12, 16).nonzero().T[:, 1:]
    torch.testing.assert_close(head.compiled_scorer(*levels)(voxels), head.scorer(*levels)(voxels), atol=1e-3, rtol=0)


@pytest.mark.parametrize("own", [16, 8])
def test_features_in_bfloat16_give_the_logits_of_their_values(own):
    head, levels = head_and_levels(own, 32, 64, 20, 0.0)
    short, voxels = [level.bfloat16() for level in levels], torch.ones(8, 12, 16).nonzero().T
    expected = head.compiled_scorer(*(level.float() for level in short))(voxels)
    assert torch.equal(head.compiled_scorer(*short)(voxels), expected)


@pytest.mark.parametrize("voxel", [(-1, 0, 0), (8, 0, 0), (0, 0, 16), (0,)])
def test_a_voxel_outside_the_tile_is_refused(voxel):
    head, levels = head_and_levels(8, 8, 8, 8, 0.0)
    with pytest.raises(IndexError, match="outside the tile"):
        head.compiled_scorer(*levels)(torch.tensor(voxel)[:, None])


def test_only_channels_that_are_far_behind_all_around_the_voxels_are_left_out():
    head, (full, half, quarter) = head_and_levels(16, 32, 64, 75, 0.0)
    quarter[40:] -= 30
    quarter[70, 1, 2, 3] = 0
    voxels = torch.ones(3, 5, 6).nonzero().T + torch.tensor([[5], [6], [9]])
    channels, logits = head.compiled_scorer(full, half, quarter).likely(voxels.numpy())
    assert {*range(40), 70} <= {*channels} and len(channels) == 48
    expected = head.scorer(full, half, quarter)(voxels)[:, channels]
    torch.testing.assert_close(torch.from_numpy(logits), expected, atol=1e-3, rtol=0)
