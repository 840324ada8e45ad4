import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.bundle import find_bundle
from brainbundles.bundle.finding import read_metadata
from brainbundles.bundle.opening import run_config
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.overlap import dice_by_label
from brainbundles.io.tables.rows import read_label_table, read_table
from brainbundles.levels import at_level, merge_labels
from brainbundles.training.subjects import read_reference

from ...phantom import HEAD_GRID, agreement, brain_on, head, labels_on, save
from ..command import command
from ..conftest import load_pipeline

GRID = MNI_BOX.coarser(2)
SMALL = {"voxel_size": "4", "unlabelled_shape": "16,16,16", "patches::old": "0", "patches::voxels": "2000"}
SMALL |= {"level": "groups"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With `data`, one labelled scan and one without labels, and `own`, a bundle trained on them."""
    folder = tmp_path_factory.mktemp("fmgan")
    for name in "ab":
        save(folder / f"data/{name}_T1w.nii", brain_on(GRID), GRID.affine)
    save(folder / "data/a_dseg.nii", labels_on(GRID).astype(np.int16), GRID.affine)
    settings = [f"--set={key}={value}" for key, value in (SMALL | {"constant_rate": "true"}).items()]
    assert command("train", "fmgan", folder / "data", "-o", folder / "own", "--steps", 20, *settings) == 0
    return folder


def test_a_folder_with_some_labels_gives_a_bundle_that_runs(folder):
    recipe = torch.load(folder / "own/checkpoint.pt")["recipe"]
    assert len(recipe["set of labelled scans"]) == len(recipe["set of unlabelled scans"]) == 1
    assert read_metadata(folder / "own")["network_data_format"]["outputs"]["pred"]["num_channels"] == 13
    assert command("run", folder / "own", folder / "data/b_T1w.nii", "-o", folder / "out") == 0
    labels = np.asarray(nib.load(folder / "out/b_desc-fmganown_dseg.nii.gz").dataobj)
    table = at_level(read_label_table(ASSETS / "structures.tsv"), "groups", True)
    assert agreement(labels, merge_labels(labels_on(GRID), table.structures, table)) > 0.59  # the prior alone: 0.49
    volumes, totals = (
        {row["name"]: float(row["volume_mm3"]) for row in read_table(path, ["name"])}
        for path in (folder / "out/b_desc-fmganown_volumes.tsv", folder / "out/b_desc-fmganown_totals.tsv")
    )
    assert sum(volumes.values()) == 8 * np.count_nonzero(labels)
    assert totals["Whole brain"] == sum(volumes.values()) - volumes["Ventricles"] - volumes["Other CSF"]


@pytest.mark.parametrize(
    ("overlays", "prior", "least"),
    [(("half", "paper"), True, 0.56), (("quarter", "supervised"), True, 0.59), ((), False, 0.45)],
    ids=["paper", "supervised", "no prior"],
)
def test_overlays_learn(overlays, prior, least, folder, tmp_path):
    """Untrained, a network gets 0.49 of the voxels right with its prior, and about 0.3 without."""
    (tmp_path / "cache").symlink_to(folder / "own/cache")
    briefly = {"steps": 20, "constant_rate": True, "learning_rate": 0.003 if "paper" in overlays else 0.01}
    places = {"data_dir": folder / "data", "output_dir": tmp_path}
    run_config("fmgan", ["train", *overlays], SMALL | briefly | places | {"prior": prior})
    trained = torch.load(tmp_path / "checkpoint.pt")["network"]
    assert any(name.startswith("generator.") for name in trained) == ("supervised" not in overlays)
    settings = {"voxel_size": 4, "level": "groups", "prior": prior, "checkpoint": tmp_path / "models/model.pt"}
    result = load_pipeline("fmgan", *overlays, **settings)(brain_on(GRID), GRID.affine)
    assert agreement(result.labels, merge_labels(labels_on(GRID), result.table.structures, result.table)) > least


def test_the_phantom_head_gets_the_parcels_of_the_atlas():
    result = load_pipeline("fmgan")(head(), HEAD_GRID.affine)
    assert result.doubts == ()
    assert agreement(result.labels, merge_labels(labels_on(HEAD_GRID), result.table.structures, result.table)) > 0.75
    channels = read_metadata(find_bundle("fmgan"))["network_data_format"]["outputs"]["pred"]["channel_def"]
    assert list(channels.values())[1:] == [label.name for label in result.table]


def test_the_thalamus_of_a_real_scan(data_dir):
    result = segment(data_dir / "miccai2012/val/sub-1003_T1w.nii.gz", "fmgan")
    reference = read_reference(data_dir / "miccai2012/val/sub-1003_dseg.nii.gz", result.scan, result.table)
    assert result.doubts == () and dice_by_label(result.labels, reference, [59])[59] > 0.89
