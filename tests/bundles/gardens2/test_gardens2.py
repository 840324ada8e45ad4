import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.transforms import HaralickFeatures
from brainbundles.transforms.volume import to_image, volume_of

from ...phantom import save
from ...tissue_phantom import GRID, brain, grey_and_white_dice, raw_head, tissues


def test_a_raw_head_stored_in_another_order_gives_tissues_and_partial_volumes(tmp_path):
    head = nib.Nifti1Image(raw_head(), GRID.affine).as_reoriented([[2, -1], [0, 1], [1, -1]])
    nib.save(head, tmp_path / "a.nii")
    run_config("gardens2", ["inference"], {"input": tmp_path / "a.nii", "output_dir": tmp_path})
    names = ["desc-gardens2_dseg", *(f"label-{name}_desc-gardens2_probseg" for name in ("CSF", "GM", "WM"))]
    labels, *maps = (nib.as_closest_canonical(nib.load(tmp_path / f"a_{name}.nii.gz")).get_fdata() for name in names)
    assert grey_and_white_dice(labels) > 0.9
    assert json.loads((tmp_path / "a_desc-gardens2_dseg.json").read_text())["qc"]["reasons"] == []
    np.testing.assert_allclose(sum(maps), labels > 0, atol=1e-4)
    assert 0.98 < np.mean((np.argmax(maps, 0) + 1 == labels)[labels > 0]) < 1  # merging moves a few voxels


def test_an_atlas_of_ones_own_is_used_and_recorded_here_and_in_plasom(tmp_path):
    atlas, other = read_atlas(), {"GM": "WM", "WM": "GM"}
    table = LabelTable(tuple(replace(label, tissue=other.get(label.tissue, label.tissue)) for label in atlas.table))
    (tmp_path / "atlas/models").mkdir(parents=True)
    torch.save({"atlas": replace(atlas, table=table).packed()}, tmp_path / "atlas/models/model.pt")
    scan = save(tmp_path / "a.nii", brain(), GRID.affine)
    for bundle, configs in (("gardens2", ["inference", "paper"]), ("plasom", ["inference"])):
        run_config(bundle, configs, {"input": scan, "output_dir": tmp_path, "atlas": tmp_path / "atlas"})
        assert grey_and_white_dice(nib.load(tmp_path / f"a_desc-{bundle}_dseg.nii.gz").get_fdata(), ids=(3, 2)) > 0.7
        record = json.loads((tmp_path / f"a_desc-{bundle}_dseg.json").read_text())
        assert len(record["settings"]["sha256"]["sha256"]) == 64
    with pytest.raises(UsageError, match="no such atlas"):
        segment(scan, "gardens2", atlas=str(tmp_path))


@pytest.mark.parametrize(
    ("share", "expected"), [(0.5, [2, 2, 2, 2, 1, 2, 3, 3, 0]), (0.75, [2, 2, 2, 3, 1, 2, 3, 3, 0])]
)
def test_a_region_goes_to_its_majority_or_is_split(share, expected):
    with open_bundle("gardens2", settings={"merge_share": share}) as parser:
        merge = parser.get_parsed_content("postprocessing::transforms::1")
    volumes = {"pred": np.int16([2, 2, 2, 3, 1, 2, 3, 3, 0]), "regions": np.float32([1, 1, 1, 1, 2, 2, 2, 2, 0])}
    merged = merge({key: to_image(volume[None, None], np.eye(4)) for key, volume in volumes.items()})
    assert volume_of(merged["pred"]).ravel().tolist() == expected


def test_training_finds_that_intensity_tells_most_and_its_bundle_is_evaluated(tmp_path):
    save(tmp_path / "data/a_T1w.nii", brain(), GRID.affine)
    save(tmp_path / "data/a_dseg.nii", tissues(), GRID.affine)
    train("gardens2", tmp_path / "data", tmp_path / "own", assignments=["reference_labels=tissues.tsv", "levels=8"])
    relevance = torch.load(tmp_path / "own/models/model.pt")["relevance"].float()
    assert HaralickFeatures.names[relevance.argmax()] == "intensity"
    assert relevance.min() > 0 and relevance.norm().item() == pytest.approx(1, abs=0.01)
    assert json.loads((tmp_path / "own/configs/inference.json").read_text())["levels"] == 8
    settings = {"data_dir": tmp_path / "data", "output_dir": tmp_path, "reference_labels": "tissues.tsv"}
    run_config(tmp_path / "own", ["inference", "evaluate"], settings)
    assert np.loadtxt(tmp_path / "dice.tsv", skiprows=1, usecols=2).min() > 0.9
