import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config

from ...phantom import brain_on, head_on, save
from ...tissue_phantom import GRID, threads, tissues


def test_a_raw_head_loses_noise_and_keeps_its_scale_and_grid(tmp_path):
    clean = head_on(GRID) * 3 - 500
    noisy = clean + np.random.default_rng(0).normal(0, 250, GRID.shape).astype(np.float32)
    turn = [[1, -1], [2, 1], [0, 1]]
    image = nib.Nifti1Image(noisy, GRID.affine).as_reoriented(turn)
    scan = save(tmp_path / "head_T1w.nii", image.get_fdata(dtype=np.float32), image.affine)
    run_config("gab_denoise", ["inference"], {"input": scan, "output_dir": tmp_path / "out"})
    denoised = nib.load(tmp_path / "out/head_desc-gabdenoise_T1w.nii.gz")
    np.testing.assert_allclose(denoised.affine, image.affine, atol=1e-4)
    error = nib.as_closest_canonical(denoised).get_fdata() - clean
    assert error[tissues() > 1].std() < 0.75 * 250 and abs(error[tissues() > 1].mean()) < 25
    assert error[clean == -500].std() < 0.75 * 250
    assert "<h3>Removed</h3>" in (tmp_path / "out/head_desc-gabdenoise_report.html").read_text()


def test_what_was_stripped_stays_so_and_noise_alone_is_doubted(tmp_path):
    noise = (tissues() > 0) * np.random.default_rng(0).normal(500, 100, GRID.shape)
    mask = save(tmp_path / "mask.nii", tissues(), GRID.affine)
    result = segment(nib.Nifti1Image(noise, GRID.affine), "gab_denoise", target_mask=mask)
    assert np.array_equal(result.denoised != 0, tissues() > 0)
    assert "mostly noise" in result.doubts[0]


def test_two_threads_change_no_bit():
    inputs = torch.rand(1, 2, 30, 26, 28, generator=torch.Generator().manual_seed(0))
    with open_bundle("gab_denoise") as parser:
        network = parser.get_parsed_content("network")
    with threads(1):
        one = network(inputs)
    with threads(2):
        assert network(inputs).equal(one)


def test_training_needs_no_labels_and_evaluation_adds_its_own_noise(tmp_path):
    save(tmp_path / "data/a.nii", brain_on(GRID), GRID.affine)
    settings = {"data_dir": tmp_path / "data", "output_dir": tmp_path}
    run_config("gab_denoise", ["train"], settings)
    mask = save(tmp_path / "mask.nii", tissues(), GRID.affine)
    own = {"checkpoint": str(tmp_path / "models/model.pt"), "target_mask": mask}
    run_config("gab_denoise", ["inference", "evaluate"], settings | own)
    before, after = np.loadtxt(tmp_path / "psnr.tsv", skiprows=1, usecols=(1, 2))
    assert before == pytest.approx(23.1, abs=0.2) and after > before + 1
