import re

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles.bundle import find_bundle, open_bundle, run_config
from brainbundles.bundle.settings import read_config
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.io.tables import read_table

from ...phantom import brain_on, dice, labels_on, save
from ..command import command

GRID = MNI_BOX.coarser(2)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    save(folder / "a_T1w.nii.gz", brain_on(GRID), GRID.affine)
    save(folder / "a_dseg.nii.gz", labels_on(GRID).astype(np.int16), GRID.affine)
    return folder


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
    labels = np.asarray(nib.load(tmp_path / "out/a_desc-slant_dseg.nii.gz").dataobj)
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
