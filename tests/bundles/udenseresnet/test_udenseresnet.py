import json

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.core.grid import resample_mean
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError
from brainbundles.io.tables.rows import read_label_table
from brainbundles.networks.weights import read_weights

from ...infant_phantom import save_infant
from ...phantom import HEAD_GRID, brain_on, dice, head, save
from ...tissue_phantom import GRID, brain, tissues

COARSE = ["spacing=3,3,3", "patch_shapes=[[32, 32, 16]]"]


def test_a_raw_head_gives_tissues_and_maps_that_fill_the_mask(tmp_path):
    scan = save(tmp_path / "a.nii", head(), HEAD_GRID.affine)
    run_config("udenseresnet", ["inference"], {"input": scan, "output_dir": tmp_path})
    names = ["desc-udenseresnet_dseg", "desc-brain_mask"]
    names += [f"label-{tissue}_desc-udenseresnet_probseg" for tissue in ("CSF", "GM", "WM")]
    labels, mask, *maps = (nib.load(tmp_path / f"a_{name}.nii.gz").get_fdata() for name in names)
    truth = np.digitize(brain_on(HEAD_GRID), [30, 90, 163])
    assert min(dice(labels == tissue, truth == tissue) for tissue in (2, 3)) > 0.85
    assert json.loads((tmp_path / "a_desc-udenseresnet_dseg.json").read_text())["qc"]["reasons"] == []
    np.testing.assert_allclose(sum(maps), mask, atol=1e-3)
    assert np.array_equal((np.argmax(maps, 0) + 1) * mask, labels)


def test_the_bright_nuclei_of_another_scanner_are_grey_matter(data_dir):
    scan = data_dir / "scans/head_T1w.nii.gz"
    structures, found = segment(scan, tile_fraction="1/2").labels, segment(scan, "udenseresnet")
    assert not found.doubts
    for nucleus in (36, 37, 57, 58, 59, 60):  # caudate, putamen and thalamus
        assert np.mean(found.labels[structures == nucleus] == 2) > 0.8


def test_the_ibsr_weights_bring_their_own_voxel_size_and_protocol(data_dir):
    result = segment(data_dir / "ibsr18/val/sub-16_T1w.nii.gz", "udenseresnet", checkpoint="ibsr18.pt")
    truth = nib.load(data_dir / "ibsr18/val/sub-16_dseg.nii.gz").get_fdata()[..., 0]
    assert np.mean([dice(result.labels == tissue, truth == tissue) for tissue in (1, 2, 3)]) > 0.9
    assert not result.doubts


def test_two_channels_train_and_run_on_isegs_layout(tmp_path, capsys):
    t1 = save_infant(tmp_path / "data", 1, tissues(), 3.0)
    train("udenseresnet", t1.parent, tmp_path / "own", steps=3, assignments=COARSE, overlays=["t1_t2", "max_pooling"])
    assert read_weights(tmp_path / "own/models/model.pt")["stem.0.weight"].shape[1] == 2

    t2 = nib.load(t1.with_name("subject-1-T2.hdr"))
    for name in ("a", "b"):
        save(tmp_path / f"new/{name}_T1w.nii", np.asarray(nib.load(t1).dataobj), GRID.affine)
    thick = GRID.coarser(2)
    save(tmp_path / "new/a_T2w.nii.gz", resample_mean(t2.get_fdata()[..., 0], GRID.affine, thick), thick.affine)
    with pytest.raises(SystemExit):
        run_config(tmp_path / "own", ["inference"], {"input": tmp_path / "new", "output_dir": tmp_path / "out"})
    assert "b_T1w.nii: has no T2 scan beside it" in capsys.readouterr().err
    assert [path.name for path in tmp_path.glob("out/*_dseg.nii.gz")] == ["a_desc-udenseresnetown_dseg.nii.gz"]


def test_the_papers_recipe_trains_with_its_own_label_table(tmp_path):
    save(tmp_path / "data/a_T1w.nii", brain(), GRID.affine)
    save(tmp_path / "data/a_dseg.nii", np.array([0, 0, 40, 7], np.uint8)[tissues()], GRID.affine)
    (table := tmp_path / "labels.tsv").write_text("index\tname\n40\tRind\n7\tCore\n")
    options = {
        "fine_tune": True,
        "steps": 2,
        "assignments": [*COARSE, "template=false", "drop_after=1"],
        "overlays": ["paper"],
    }
    train("udenseresnet", tmp_path / "data", tmp_path / "own", table, **options)
    state = torch.load(tmp_path / "own/checkpoint.pt")
    assert state["optimizer"]["param_groups"][0]["lr"] == pytest.approx(2e-5)
    assert state["network"]["spacing"].tolist() == [3000] * 3 and not state["network"]["filled"]
    result = segment(tmp_path / "data/a_T1w.nii", tmp_path / "own")
    assert set(result.probabilities) == {"40", "7"} and set(np.unique(result.labels)) <= {0, 7, 40}


@pytest.mark.parametrize("ids", [(0, 1, 2, 3), (0, 10, 150, 250), (0, 4, 47, 44), (0, 3, 5, 8)])
def test_labels_are_read_as_tissues_or_refused(tmp_path, ids):
    labels = np.array(ids, np.int16)[tissues()]
    with open_bundle("udenseresnet", ["train"]) as parser:
        protocol, table = (
            parser.get_parsed_content("protocol"),
            read_label_table(ASSETS / "structures.tsv").channel_ids[1:],
        )
    if ids[1] == 4:
        labels[0, 0, :60], labels[0, 1, :60] = table[:60], table[60:120]
    path, scan = save(tmp_path / "a.nii", labels, GRID.affine), Scan(tmp_path, brain(), GRID.affine)
    if ids[1] == 3:
        with pytest.raises(InputError, match="not tissues that are known"):
            protocol.channels(path, scan)
    else:
        assert np.array_equal(protocol.channels(path, scan)[1:], tissues()[1:])
