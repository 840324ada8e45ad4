"""Each overlay trains for a few steps and infers, with a narrow network on voxels of 4 mm."""

import shutil

import numpy as np
import pytest
import torch

from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.core.grid import MNI_BOX
from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import UsageError
from brainbundles.io.tables.rows import read_table
from brainbundles.levels import merge_labels

from ...phantom import agreement, brain_on, labels_on, save

GRID = MNI_BOX.coarser(2)
SMALL = {"voxel_size": 4, "channels": [8, 8, 8, 8], "level": "groups", "precision": "float32"}
BRIEFLY = {"steps": 30, "constant_rate": True}


class Runs:
    """Trains and infers on one scan, which is preprocessed only once for each."""

    def __init__(self, folder):
        self.data, self.cache, self.prepared = folder / "data", folder / "cache", {}
        self.cache.mkdir()
        self.scan = save(self.data / "a_T1w.nii", brain_on(GRID), GRID.affine)
        save(self.data / "a_dseg.nii", labels_on(GRID).astype(np.int16), GRID.affine)

    def train(self, folder, *overlays, **settings):
        folder.mkdir(exist_ok=True)
        if not (folder / "cache").exists():
            (folder / "cache").symlink_to(self.cache)
        brief = {"steps": 2, "samples::old": 0.0, "samples::voxels": 2000, "data_dir": self.data, "output_dir": folder}
        run_config("slant", ["train", *overlays], SMALL | brief | settings)
        return folder / "models/model.pt"

    def infer(self, weights, *overlays, **settings):
        with open_bundle("slant", ["inference", *overlays], SMALL | {"checkpoint": weights} | settings) as parser:
            items = vars(Pipeline.of(parser))
            kind = parser["paper_intensities"]
        if kind not in self.prepared:
            self.prepared[kind] = items["preprocessing"]({"image": self.scan})
        return Pipeline(**items | {"preprocessing": lambda _: dict(self.prepared[kind])})(self.scan)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return Runs(tmp_path_factory.mktemp("overlays"))


@pytest.fixture(scope="module")
def single(runs, tmp_path_factory):
    return runs.train(tmp_path_factory.mktemp("single"), **BRIEFLY)


def right_share(result):
    """An untrained network gets about 0.3, with its prior or without."""
    return agreement(result.labels, merge_labels(labels_on(GRID), result.table.structures, result.table))


def assert_trained(result):
    assert right_share(result) > 0.55
    for side, half in (("left", result.labels[:36]), ("right", result.labels[44:])):
        assert np.isin(half[half > 0], [label.index for label in result.table if label.side == side]).mean() > 0.95


def tile_networks(weights):
    """The first layer of each tile's network."""
    return [value for name, value in torch.load(weights).items() if name.endswith("unet.stem.weight")]


@pytest.mark.parametrize(
    ("overlay", "networks"),
    [("k1_d1", 1), ("k2_d1of2", 4), ("k2_d2of3", 4), ("k2_d3of4", 4), ("k3_d1of3", 18), ("k3_d2of3", 18)],
)
def test_each_tiling_with_a_network_per_tile_that_starts_from_the_single_model(
    overlay, networks, runs, single, tmp_path
):
    weights = runs.train(tmp_path, overlay, "per_tile", initial_weights=single, steps=1, constant_rate=True)
    (start,), layers = tile_networks(single), tile_networks(weights)
    assert len(layers) == networks and sum(not torch.equal(layer, start) for layer in layers) == 1
    assert_trained(runs.infer(weights, overlay, "per_tile"))


def test_networks_per_tile_can_be_trained_further_but_not_on_other_tiles(runs, tmp_path):
    first = runs.train(tmp_path / "first", "per_tile", steps=1)
    second = runs.train(tmp_path / "second", "per_tile", steps=1, constant_rate=True, initial_weights=first)
    assert sum(map(torch.equal, tile_networks(first), tile_networks(second))) == 3
    with pytest.raises(UsageError, match="another network"):
        runs.infer(first, "per_tile", "k3_d1of3")


@pytest.mark.parametrize(("overlay", "located"), [("single", False), ("single_located", True)])
def test_only_a_located_model_knows_where_a_tile_lies(overlay, located, runs, tmp_path):
    weights = runs.train(tmp_path, overlay, **BRIEFLY)
    assert right_share(runs.infer(weights, overlay)) > 0.39
    with open_bundle("slant", ["inference", overlay], SMALL | {"checkpoint": weights}) as parser:
        network = parser.get_parsed_content("network")
    here, there = (network(torch.ones(1, 1, 8, 8, 8), torch.tensor([[x, 0, 0]])) for x in (0, 16))
    assert torch.allclose(here, there) != located
    with pytest.raises(UsageError, match="prior=false"):
        runs.infer(weights)


def test_a_single_models_patches_can_be_whole_tiles(runs, tmp_path):
    (tmp_path / "cache").symlink_to(runs.cache)
    settings = {"data_dir": runs.data, "output_dir": tmp_path, "in_tiles": True, "samples::voxels": 100}
    with open_bundle("slant", ["train", "single", "k2_d1of2"], SMALL | settings) as parser:
        samples = parser.get_parsed_content("samples")
    starts = {tuple(start.tolist()) for (_, start, _), _ in samples.batch(np.random.default_rng(0), 20)}
    assert starts == {(0, 0, 0), (0, 24, 0), (0, 0, 16), (0, 24, 16)}


def test_the_papers_recipe(runs, tmp_path):
    weights = runs.train(tmp_path, "paper")
    (group,) = torch.load(tmp_path / "checkpoint.pt")["optimizer"]["param_groups"]
    assert (group["lr"], group["betas"], len(tile_networks(weights))) == (1e-4, (0.9, 0.999), 18)
    whole = {"tile_count": 1, "tile_fraction": "1"}  # one network learns in a test's time, but not eighteen
    learnt = runs.train(tmp_path / "whole", "paper", steps=50, learning_rate=0.003, **whole)
    begun = runs.train(tmp_path / "begun", "paper", steps=1, **whole)
    before, after = (right_share(runs.infer(each, "paper", **whole)) for each in (begun, learnt))
    assert after > max(before + 0.15, 0.42)
    image = runs.prepared[True]["image"]
    assert np.mean(image[image > 0].numpy() == 1) == pytest.approx(0.05, abs=0.002)

    with open_bundle("slant", ["inference", "paper"], SMALL | {"checkpoint": weights}) as parser:
        network = parser.get_parsed_content("network")
    tile = torch.rand(1, 1, 8, 8, 8, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(network(3 * tile + 1), network(tile), atol=0.02, rtol=0)


def test_cross_validation_keeps_each_folds_best_model(runs, tmp_path):
    for name in "abc":
        for kind in ("T1w", "dseg"):
            shutil.copy(runs.data / f"a_{kind}.nii", tmp_path / f"{name}_{kind}.nii")
    runs.train(tmp_path / "out", "cross_validation", data_dir=tmp_path, validate_every=1, learning_rate=3.0)
    rows = read_table(tmp_path / "out/folds.tsv", ["fold"])
    assert sorted(row["held_out"] for row in rows) == [f"{name}_T1w.nii" for name in "aabbcc"]
    for fold in "123":
        best = max((row for row in rows if row["fold"] == fold), key=lambda row: row["dice"])
        kept, last = (tmp_path / "out" / name for name in (f"models/fold{fold}.pt", f"fold{fold}/models/model.pt"))
        assert best["kept"] == "1" and (best["step"] == "2") == torch.equal(*tile_networks(kept), *tile_networks(last))
    best = max(rows, key=lambda row: row["dice"])["fold"]
    assert torch.equal(*(tile_networks(tmp_path / f"out/models/{name}.pt")[0] for name in ("model", f"fold{best}")))
    with pytest.raises(UsageError, match="a scan for each"):
        runs.train(tmp_path / "few", "cross_validation")
    with pytest.raises(UsageError, match="after any overlay"):
        runs.train(tmp_path / "order", "cross_validation", "paper", paper_intensities=False)


def test_weights_give_their_own_level_or_a_coarser_one(runs, single):
    apart, merged = runs.infer(single), runs.infer(single, merge_sides=True)
    assert (len(apart.table), len(merged.table)) == (26, 12)
    np.testing.assert_array_equal(merged.labels == 44, np.isin(apart.labels, (44, 45)))
    with pytest.raises(UsageError, match="cannot tell"):
        runs.infer(single, level="structures")


def test_fine_tuning_at_another_level_and_voxel_size_keeps_the_unet(runs, tmp_path):
    shipped = find_bundle("slant") / "models/model.pt"
    weights = runs.train(tmp_path, initial_weights=shipped, channels=[16, 32, 64, 96], steps=1)
    torch.testing.assert_close(*tile_networks(weights), *tile_networks(shipped), atol=0.01, rtol=0)
