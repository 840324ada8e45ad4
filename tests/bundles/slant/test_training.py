import re

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import read_config
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.io.tables.rows import read_table
from brainbundles.networks.trained_weights import trained_settings
from brainbundles.transforms.tiling import Tile

from ...phantom import agreement, brain_on, dice, labels_on, save
from ..command import command

GRID = MNI_BOX.coarser(2)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    save(folder / "a_T1w.nii.gz", brain_on(GRID), GRID.affine)
    save(folder / "a_dseg.nii.gz", labels_on(GRID).astype(np.int16), GRID.affine)
    return folder


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """An output folder in which `data` is aligned only once."""
    return tmp_path_factory.mktemp("cache")


def test_own_labels_give_a_bundle_that_runs_scores_and_packs(data, tmp_path, capsys):
    table, own = tmp_path / "mine.csv", tmp_path / "own"
    table.write_text("Index;Name\n60;Left thalamus\n59;Right thalamus\n11;Fourth ventricle\n")
    shipped = (find_bundle("slant") / "models/model.pt").read_bytes()
    training = ("train", "slant", data, "-o", own, "--labels", table, "--fine-tune", "--overlay", "fast", "--steps", 3)
    assert command(*training) == 0
    assert (find_bundle("slant") / "models/model.pt").read_bytes() == shipped
    for name in ("inference.json", "train.yaml"):
        config = read_config(own / "configs" / name)
        assert (config["tile_fraction"], config["labels"]) == ("1/2", "labels.tsv")

    assert command("run", own, data / "a_T1w.nii.gz", "-o", tmp_path / "out") == 0
    labels = np.asarray(nib.load(tmp_path / "out/a_desc-slantown_dseg.nii.gz").dataobj)
    assert set(np.unique(labels)) == {0, 11, 59, 60}
    assert dice(labels == 60, labels_on(GRID) == 60) > 0.6

    run_config(own, ["inference", "evaluate"], {"data_dir": data, "output_dir": tmp_path / "scores"})
    scores = {int(row["index"]): float(row["dice"]) for row in read_table(tmp_path / "scores/dice.tsv", ["dice"])}
    assert scores == pytest.approx({i: dice(labels == i, labels_on(GRID) == i) for i in (11, 59, 60)}, abs=1e-4)
    printed = float(re.search(r"Mean Dice ([\d.]+);", capsys.readouterr().out)[1])
    assert printed == pytest.approx(np.mean(list(scores.values())), abs=2e-4)
    assert command("pack", own, "-o", tmp_path / "zips") == 0

    table.write_text("index,name\n60,Left thalamus\n")
    assert command(*training) == 2
    assert "other labels or settings" in capsys.readouterr().err


def test_patches_show_the_left_hemisphere_with_its_labels(data, tmp_path):
    settings = {"data_dir": data, "output_dir": tmp_path, "samples::old": 1.0}
    with open_bundle("slant", ["train"], settings) as parser:
        samples, ids = parser.get_parsed_content("samples"), parser.get_parsed_content("label_table").channel_ids
    rng = np.random.default_rng(0)
    for _ in range(6):
        (image, start, voxels), (channels, shares, _) = samples(rng)
        found = np.array(ids)[channels.gather(1, shares.argmax(1, keepdim=True))[:, 0]]
        x, values = (start[0] + voxels[0]).numpy(), image[0][tuple(voxels)].numpy()
        assert x.max() < 96 and 44 not in found[x < 68] and 45 in found
        assert np.median(values[found == 45]) > np.median(values[found >= 100])
        np.testing.assert_allclose(shares.sum(1), 1, atol=1e-4)


def test_training_refuses_to_overwrite_other_files(data, tmp_path, capsys):
    (tmp_path / "thesis.txt").write_text("draft")
    for folder, words in ((tmp_path, "is not empty"), (find_bundle("slant") / "new", "must not change")):
        assert command("train", "slant", data, "-o", folder) == 2
        assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


@pytest.mark.parametrize(("crop", "factor", "words"), [(70, 1, "its grid differs"), (80, 0, "none of the label table")])
def test_unfit_labels_are_named(crop, factor, words, tmp_path, capsys):
    save(tmp_path / "data/a_T1w.nii", brain_on(GRID), GRID.affine)
    path = save(tmp_path / "data/a_dseg.nii", labels_on(GRID)[:crop].astype(np.int16) * factor, GRID.affine)
    assert command("train", "slant", tmp_path / "data", "-o", tmp_path / "own") == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert str(path) in last and words in last


def test_a_one_sided_label_needs_training_without_mirroring(data, tmp_path):
    (tmp_path / "one.tsv").write_text("index\tname\n48\tHippocampus L\n")
    settings = {"data_dir": data, "output_dir": tmp_path, "labels": tmp_path / "one.tsv", "steps": 1}
    with pytest.raises(UsageError, match="'Hippocampus L' lies on one side"):
        run_config("slant", ["train"], settings)
    run_config("slant", ["train"], settings | {"mirror": False})
    weights = torch.load(tmp_path / "models/model.pt")
    prior = (weights["prior_values"] * (weights["prior_channels"] == 1)).sum(0)
    assert prior[:20].max() > 0.5 and prior[20:].max() < 1e-3 and weights["reach"] == 160


def test_a_table_without_tissues_does_not_darken_the_unlabelled_brain(data, tmp_path):
    (tmp_path / "two.tsv").write_text("index\tname\n60\tLeft thalamus\n59\tRight thalamus\n")
    settings = {"data_dir": data, "output_dir": tmp_path, "labels": tmp_path / "two.tsv", "samples::old": 1.0}
    with open_bundle("slant", ["train"], settings) as parser:
        samples = parser.get_parsed_content("samples")
    assert all(samples(np.random.default_rng(seed))[0][0].median() > 0.45 for seed in range(4))


def levels_in(samples, ids, seed):
    """The median of a patch's white matter, cortex and lateral ventricle."""
    (image, _, voxels), (channels, shares, _) = samples.draw(
        np.random.default_rng(seed), Tile((24, 56, 48), (56, 64, 56))
    )
    found, values = (
        np.array(ids)[channels.gather(1, shares.argmax(1, keepdim=True))[:, 0]],
        image[0][tuple(voxels)].numpy(),
    )
    assert 0 <= image.min() <= image.max() <= 2
    return [np.median(values[chosen]) for chosen in (found == 45, found >= 100, found == 52)]


@pytest.mark.parametrize(
    ("contrast", "grey", "fluid"),
    [
        ("T1w", (0.5, 0.9), (0.1, 0.6)),
        ("T2w", (0.5, 0.9), (0.2, 0.6)),
        ("FLAIR", (1.05, 1.5), (0.1, 0.9)),
        ("PDw", (0.7, 0.95), (0.6, 1.1)),
    ],
)
def test_simulated_contrasts_come_as_preprocessing_gives_them(data, cache, contrast, grey, fluid):
    settings = {"data_dir": data, "output_dir": cache, "contrasts": {contrast: 1}, "patch_shape": [56, 64, 56]}
    with open_bundle("slant", ["train"], settings) as parser:
        samples, ids = parser.get_parsed_content("samples"), parser.get_parsed_content("label_table").channel_ids
    white, cortex, ventricle = np.median([levels_in(samples, ids, seed) for seed in range(9)], 0)
    assert 0.9 < white < 1.1 and grey[0] < cortex / white < grey[1] and fluid[0] < ventricle / white < fluid[1]


def test_real_scans_take_the_labels_of_their_t1_and_the_weights_name_their_contrasts(data, cache, tmp_path):
    t1 = brain_on(GRID)
    save(tmp_path / "x_T1w.nii.gz", t1, GRID.affine)
    save(tmp_path / "x_FLAIR.nii.gz", np.interp(t1, [0, 50, 110, 130, 190], [0, 20, 125, 125, 100]), GRID.affine)
    settings = {"data_dir": data, "output_dir": cache, "coregistered_dir": tmp_path, "steps": 1, "batch_size": 1}
    settings |= {"initial_weights": find_bundle("slant") / "models/model.pt", "samples::real_share": 1.0}
    with open_bundle("slant", ["train", "any_contrast", "coregistered"], settings) as parser:
        samples, ids = parser.get_parsed_content("samples"), parser.get_parsed_content("label_table").channel_ids
        parser.get_parsed_content("trainer").run()
    first, flair = samples.real.subjects
    labels = np.array(ids)[flair.channels]
    assert (
        agreement(first.channels.numpy(), flair.channels.numpy()) > 0.8 and agreement(labels, labels_on(MNI_BOX)) > 0.6
    )
    assert flair.image[labels >= 100].median() > 1.1 * flair.image[labels == 45].median()
    assert trained_settings(cache / "models/model.pt")["contrasts"] == ["T1w", "T2w", "FLAIR", "PDw"]


@pytest.mark.parametrize(
    ("settings", "words"), [({"contrasts": {"CT": 1}}, "some of T1w, T2w"), ({"augment": False}, "needs augment=true")]
)
def test_contrasts_that_cannot_be_simulated_are_refused(data, cache, settings, words):
    with pytest.raises(UsageError, match=words):
        run_config("slant", ["train", "any_contrast"], {"data_dir": data, "output_dir": cache} | settings)


def test_dropout_acts_in_training_alone_and_a_resumed_run_drops_the_same(data, cache, tmp_path):
    settings = {"data_dir": data, "dropout": 0.5, "patch_shape": [32, 32, 32], "batch_size": 1, "constant_rate": True}
    with open_bundle("slant", ["train"], settings | {"output_dir": cache}) as parser:
        network, tile = parser.get_parsed_content("network"), torch.rand(1, 1, 24, 24, 24)
    assert not torch.equal(network(tile), network(tile))
    with torch.no_grad():
        assert torch.equal(network(tile), network(tile))

    for name, stretches in (("whole", [2]), ("resumed", [1, 2])):
        for steps in stretches:
            run_config("slant", ["train"], settings | {"output_dir": tmp_path / name, "steps": steps})
    whole, resumed = (torch.load(tmp_path / name / "models/model.pt") for name in ("whole", "resumed"))
    torch.testing.assert_close(whole, resumed)
