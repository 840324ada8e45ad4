import json

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.errors import UsageError

from ...phantom import save
from ...tissue_phantom import GRID, brain, grey_and_white_dice, raw_head, threads, tissues


def network(**settings):
    with open_bundle("em_mrf", settings=settings) as parser:
        return parser.get_parsed_content("network")


def test_a_raw_head_under_a_bias_field_gives_tissues_and_their_maps(tmp_path):
    head = (raw_head() * np.exp(GRID.points()[..., 1] / 200)).astype(np.float32)
    run_config("em_mrf", ["inference"], {"input": save(tmp_path / "a.nii", head, GRID.affine), "output_dir": tmp_path})
    labels = nib.load(tmp_path / "a_desc-emmrf_dseg.nii.gz").get_fdata()
    assert grey_and_white_dice(labels) > 0.9
    assert json.loads((tmp_path / "a_desc-emmrf_dseg.json").read_text())["qc"]["reasons"] == []
    maps = [
        nib.load(tmp_path / f"a_label-{name}_desc-emmrf_probseg.nii.gz").get_fdata() for name in ("CSF", "GM", "WM")
    ]
    np.testing.assert_allclose(sum(maps), labels > 0, atol=1e-4)
    assert np.array_equal((np.argmax(maps, 0) + 1) * (labels > 0), labels)


def test_the_field_mends_noise_and_two_threads_change_no_bit():
    image = torch.from_numpy(brain(noise=130) / 1000)[None, None]
    with threads(1):
        free, smooth = (network(smoothing=smoothing)(image) for smoothing in (0.0, 0.5))
    with threads(2):
        assert network()(image).equal(smooth)
    wrong = [np.mean((maps[0].argmax(0).numpy() + 1 != tissues())[tissues() > 0]) for maps in (free, smooth)]
    assert wrong[1] < 0.8 * wrong[0]


def test_another_contrast_and_implausible_shares_are_doubted():
    result = segment(nib.Nifti1Image(brain(levels=(1000, 650, 300)), GRID.affine), "em_mrf")
    assert "does not look like a T1" in result.doubts[0]
    assert any("of the brain is implausible" in doubt for doubt in result.doubts)


def test_training_measures_the_tissues_and_its_bundle_is_evaluated(tmp_path):
    save(tmp_path / "data/a_T1w.nii", brain(), GRID.affine)
    save(tmp_path / "data/a_dseg.nii", tissues() * (tissues() > 1), GRID.affine)  # CSF is left to be filled
    with pytest.raises(UsageError, match="fitted in one pass"):
        train("em_mrf", tmp_path / "data", tmp_path / "own", steps=5)
    train("em_mrf", tmp_path / "data", tmp_path / "own", assignments=["reference_labels=tissues.tsv"])
    shares = torch.load(tmp_path / "own/models/model.pt")["shares"]
    np.testing.assert_allclose(shares, np.bincount(tissues().ravel())[1:] / np.count_nonzero(tissues()), atol=2e-3)
    settings = {"data_dir": tmp_path / "data", "output_dir": tmp_path, "reference_labels": "tissues.tsv"}
    run_config(tmp_path / "own", ["inference", "evaluate"], settings)
    assert np.loadtxt(tmp_path / "dice.tsv", skiprows=1, usecols=2).min() > 0.95
