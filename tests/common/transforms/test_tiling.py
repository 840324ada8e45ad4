from fractions import Fraction

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from brainbundles.errors import UsageError
from brainbundles.transforms import SplitIntoTiles, TileInferer


@settings(max_examples=80)
@given(st.integers(1, 5), st.fractions(0, 1, max_denominator=9), st.booleans(), st.tuples(*[st.integers(1, 7)] * 3))
def test_tiles_cover_the_box_and_merge_back_exactly(count, extra, mirror, eighths):
    tiling = SplitIntoTiles(count, str(Fraction(1, count) + extra * (1 - Fraction(1, count))), mirror)
    image = torch.rand(1, *(8 * side for side in eighths), generator=torch.Generator().manual_seed(0))
    assert torch.equal(tiling.merge(tiling(image), image.shape[1:]), image)
    assert all(start % 4 == 0 for tile in tiling.tiles(image.shape[1:]) for start in tile.start)


@pytest.mark.parametrize(
    ("count", "fraction", "shape", "starts"),
    [(1, 1, (160, 192, 160), [0]), (2, "1/2", (80, 96, 80), [0, 80]), (3, "2/3", (112, 128, 112), [0, 24, 48])],
)
def test_the_tilings_of_the_paper(count, fraction, shape, starts):
    tiles = SplitIntoTiles(count, fraction, mirror=False).tiles((160, 192, 160))
    assert len(tiles) == count**3 and {tile.shape for tile in tiles} == {shape}
    assert sorted({tile.start[0] for tile in tiles}) == starts


def test_right_tiles_look_like_left_ones_in_a_symmetric_image():
    half = torch.rand(1, 16, 16, 16)
    blocks = SplitIntoTiles(2, "3/4")(torch.cat([half, half.flip(1)], 1))
    assert torch.equal(torch.stack(blocks[:4]), torch.stack(blocks[4:]))


@pytest.mark.parametrize(("count", "fraction"), [(2, "1/3"), (0, 1), (2, 1.5), (2, "half"), (2.5, 1), (2, "1/0")])
def test_tiles_that_cannot_span_the_box_are_refused(count, fraction):
    with pytest.raises(UsageError, match="fraction"):
        SplitIntoTiles(count, fraction)


def test_a_voxelwise_network_gives_the_same_in_tiles_as_whole():
    network, image = torch.nn.Conv3d(1, 3, 1), torch.randn(2, 1, 24, 16, 32)
    torch.testing.assert_close(TileInferer(SplitIntoTiles(3, "2/3"))(image, network), network(image).softmax(1))


def test_mirrored_tiles_swap_sides_and_overlaps_sum_probabilities():
    def always_left(tile):
        return torch.tensor([0.1, 0.7, 0.2]).log().view(1, 3, 1, 1, 1).expand(1, 3, *tile.shape[2:])

    result = TileInferer(SplitIntoTiles(2, "3/4"), [0, 2, 1])(torch.ones(1, 1, 32, 8, 8), always_left)
    expected = torch.tensor([[0.1, 0.7, 0.2], [0.1, 0.45, 0.45], [0.1, 0.2, 0.7]])
    torch.testing.assert_close(result[0, :, [0, 16, 31], 0, 0].T, expected)
