"""Every network infers and trains on a pretended CUDA device as it does on the CPU."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles import segment
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import run_config

from ..dense_phantom import simulated
from ..flair_phantom import GRID, LESIONS, ball, flair
from ..phantom import HEAD_GRID, agreement, brain_on, head, labels_on, save
from ..pretend_cuda import pretend_cuda
from .command import command

PATCH = {"patch_shape": [32, 32, 32]}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, labels = tmp_path_factory.mktemp("devices"), labels_on(GRID).astype(np.int16)
    save(folder / "head_T1w.nii", head()[::2, ::2, ::2], HEAD_GRID.affine @ np.diag([2, 2, 2, 1]))
    save(folder / "t1/a_T1w.nii", brain_on(GRID), GRID.affine)
    save(folder / "t1/a_dseg.nii", labels, GRID.affine)
    save(folder / "real/b_T1w.nii.gz", brain_on(GRID), GRID.affine)
    tissues = np.select([labels_on(HEAD_GRID) > 0, head() > 400, head() > 0], [3, 507, 515]).astype(np.int16)
    save(folder / "maps/a.nii.gz", ndimage.zoom(tissues, 1.5, order=0), HEAD_GRID.coarser(2).finer(3).affine)
    save(folder / "flair/a_FLAIR.nii", flair(), GRID.affine)
    lesions = np.any([ball(GRID, region) for region in LESIONS], 0).astype(np.uint8)
    save(folder / "flair/a_label-lesion_mask.nii", lesions, GRID.affine)
    save(folder / "anatomy/a_FLAIR_desc-slant_dseg.nii.gz", labels, GRID.affine)
    for seed in range(2):
        simulated(seed).save(folder / f"dense/sub-{seed}")
    return folder


def test_the_pretended_device_has_the_rules_of_a_real_one():
    with pretend_cuda():
        here, there = torch.ones(3), torch.ones(3).to("cuda")
        assert (there * 2)[torch.tensor([0])].device.type == "cuda" and there.cpu().numpy().sum() == 3
        for wrong in (lambda: here + there, lambda: here[there.long()], lambda: torch.cat([here, there[1:]])):
            with pytest.raises(RuntimeError, match="both CUDA and the CPU"):
                wrong()
        with pytest.raises(TypeError):
            np.asarray(there)


@pytest.mark.parametrize(
    ("bundle", "scan", "settings"),
    [
        ("slant", "t1/a_T1w.nii", {"thickness": False, "precision": "float32"}),
        ("fmgan", "t1/a_T1w.nii", {"precision": "float32"}),
        ("udenseresnet", "t1/a_T1w.nii", {"precision": "float32"}),
        ("lesions", "flair/a_FLAIR.nii", {"precision": "float32"}),
        ("brain_mask", "head_T1w.nii", {}),
        ("dense_unet", "dense/sub-0.nii", {"encoding_frequency": 0.6}),
    ],
)
def test_inference(data, bundle, scan, settings):
    with pretend_cuda() as cuda:
        result = segment(data / scan, bundle, device_name="cuda", **settings)
    assert cuda.convolutions and result.runtime["device"] == "cuda"
    assert agreement(result.labels, segment(data / scan, bundle, **settings).labels) > 0.995


def test_change(data, tmp_path):
    visits = (data / "t1/a_T1w.nii", data / "real/b_T1w.nii.gz")
    with pretend_cuda() as cuda:
        assert command("run", "change", *visits, "-o", tmp_path, "--set", "device_name=cuda") == 0
    assert cuda.convolutions


@pytest.mark.parametrize(
    ("bundle", "overlays", "folders", "settings"),
    [
        ("slant", ["any_contrast", "coregistered"], {"data_dir": "t1", "coregistered_dir": "real"}, PATCH),
        ("fmgan", [], {"data_dir": "t1"}, PATCH | {"unlabelled_shape": [16, 16, 16]}),
        ("udenseresnet", [], {"data_dir": "t1"}, {"patch_shapes": [[32, 32, 32]]}),
        ("lesions", [], {"data_dir": "flair", "anatomy_dir": "anatomy"}, PATCH),
        ("brain_mask", [], {"data_dir": "maps"}, {}),
        ("dense_unet", [], {"data_dir": "dense"}, {"encoding_frequency": 0.6, "batch_size": 2}),
    ],
)
def test_training(data, tmp_path, bundle, overlays, folders, settings):
    shipped = find_bundle(bundle) / "models/model.pt"
    settings = settings | {name: data / folder for name, folder in folders.items()}
    settings |= {"output_dir": tmp_path, "initial_weights": shipped, "device_name": "cuda"}
    with pretend_cuda() as cuda:
        run_config(bundle, ["train", *overlays], settings | {"steps": 2})
    before, after = (torch.load(each) for each in (shipped, tmp_path / "models/model.pt"))
    assert cuda.convolutions and any(not torch.equal(before[name], value) for name, value in after.items())
