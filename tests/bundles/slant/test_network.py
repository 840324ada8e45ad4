from functools import partialmethod

import numpy as np
import pytest
import torch

from brainbundles.bundle import open_bundle
from brainbundles.errors import UsageError
from brainbundles.kernels.scores import NEGLIGIBLE
from brainbundles.tiles.joined_tiles import JoinedTileInferer
from brainbundles.tiles.voxel_head import CompiledScorer
from brainbundles.transforms import SparseTileInferer, SplitIntoTiles, TileInferer

from ...phantom import template


@pytest.fixture(scope="module")
def parts():
    with open_bundle("slant") as parser:
        return parser.get_parsed_content("network"), parser.get_parsed_content("label_table")


@torch.no_grad()
@pytest.mark.parametrize(("unlikely_too", "error"), [(True, NEGLIGIBLE + 1e-4), (False, 0.03)])
def test_sparse_scores_are_the_dense_ones(parts, monkeypatch, unlikely_too, error):
    network, table = parts
    if unlikely_too:
        monkeypatch.setattr(CompiledScorer, "likely", partialmethod(CompiledScorer.likely, margin=torch.inf))
    monkeypatch.setattr(network, "channels_in", lambda *_: torch.arange(135))
    image = torch.from_numpy(template()[:48, 48:96, 48:96] / 200)[None, None]
    tiling = SplitIntoTiles(2, "2/3")
    dense = TileInferer(tiling, table.mirror_channels, locate=True)(image, network)[0]
    channels, values = SparseTileInferer(tiling, table.mirror_channels, 135, "float32")(image, network)[0].chunk(2)
    sparse, brain = torch.zeros_like(dense).scatter_add(0, channels.long(), values), image[0, 0] > 0
    assert (sparse - dense)[:, brain].abs().max() < error
    assert not sparse[:, ~brain].any()


@torch.no_grad()
def test_a_tile_needs_only_the_channels_of_its_prior(parts):
    network, start = parts[0], (32, 72, 48)
    tile = torch.from_numpy(template()[32:80, 72:120, 48:96] / 200)[None]
    channels = network.channels_in(start, tile.shape[1:])
    few = channels[network.scorer(tile, start, channels)(torch.ones(48, 48, 48).nonzero().T).argmax(1)]
    assert len(channels) < 70
    assert (few == network(tile[None], torch.tensor([start])).argmax(1).flatten()).float().mean() > 0.9999


@torch.no_grad()
def test_bfloat16_agrees_with_float32(parts):
    network = parts[0]
    tile, start = torch.from_numpy(template()[32:64, 72:104, 48:80] / 200)[None, None], torch.tensor([[32, 72, 48]])
    exact = network(tile, start).argmax(1)
    with torch.autocast("cpu", torch.bfloat16):
        assert (network(tile, start).argmax(1) == exact).float().mean() > 0.99


def test_weights_for_one_hemisphere_are_not_used_on_both(parts):
    inferer = SparseTileInferer(SplitIntoTiles(mirror=False), parts[1].mirror_channels)
    with pytest.raises(UsageError, match="mirror=true"):
        inferer(torch.zeros(1, 1, 160, 192, 160), parts[0])


@pytest.mark.parametrize(("count", "fraction"), [(1, "1"), (2, "1/2"), (2, "3/5"), (3, "2/3")])
@pytest.mark.parametrize("mirror", [True, False])
def test_joined_tiles_cover_what_the_tiles_do_with_fewer_voxels(count, fraction, mirror):
    rng, tiling = np.random.default_rng(0), SplitIntoTiles(count, fraction, mirror)
    inferer = JoinedTileInferer(tiling=tiling, mirror_channels=[0])
    for _ in range(10):
        image = torch.zeros(1, 40, 48, 40)
        image[0, rng.integers(14) : rng.integers(27, 41), rng.integers(20) : rng.integers(21, 49), 9:] = 1
        covered, joined = torch.zeros_like(image), inferer.tiles_of(image)
        for tile in joined:
            tile.view(covered).add_(1)
            assert not np.any(np.mod(tile.start, 4)) and not np.any(np.mod(tile.shape, 8))
        assert covered[image > 0].min() >= (2 if mirror and count == 1 else 1)
        assert covered.sum() < sum(np.prod(tile.shape) for tile in tiling.tiles(image.shape[1:]))
