"""Files that version 0.1.0 wrote, as `pin.py` keeps them."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import pytest
import torch

from brainbundles import segment
from brainbundles.io.results.record import read_record
from brainbundles.io.tables.rows import read_table

from ..bundles.command import command
from ..phantom import agreement

TRAINING = ["--set", "encoding_frequency=0.6", "--set", "batch_size=2", "--set", "save_every=1"]
RESULT = Path("results/a_desc-emmrf_dseg.nii.gz")
RESUME = ["train", "dense_unet", "series", "-o", "training", "--steps", "3", "--overlay", "small.yaml", *TRAINING]


@pytest.fixture(autouse=True)
def _in_a_users_folder(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("0.1.0.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def test_its_bundle_gives_the_labels_that_it_gave():
    assert "brainbundles.engine.weights" in Path("em_mrf/configs/inference.json").read_text()
    result = segment("scans/a_T1w.nii.gz", "./em_mrf")
    assert agreement(result.labels, nib.load(RESULT).get_fdata()) > 0.99


@pytest.mark.parametrize("bundle", ["./em_mrf", "em_mrf"])
def test_its_result_is_read_into_the_cohorts_table_and_not_made_again(bundle, capsys):
    record, written = json.loads(Path("results/a_desc-emmrf_dseg.json").read_text()), RESULT.stat().st_mtime_ns
    assert (
        read_record(Path("results/a_desc-emmrf_dseg.json"))["volumes_mm3"]["labels"] == record["volumes_mm3"]["labels"]
    )
    shutil.copy("scans/a_T1w.nii.gz", "scans/b_T1w.nii.gz")
    is_its_own = bundle == "./em_mrf"  # a newer version of the bundle would make it again
    assert command("run", bundle, "scans" if is_its_own else "scans/b_T1w.nii.gz", "-o", "results") == 0
    assert ("1 done before" in capsys.readouterr().out) == is_its_own and RESULT.stat().st_mtime_ns == written
    table = Path("results/desc-emmrf_cohort.tsv")
    for name, volume in record["volumes_mm3"]["labels"].items():
        assert float(read_table(table, ["brain_mask"])[0][name.lower()]) == pytest.approx(volume)


def test_a_newer_bundle_makes_its_result_again_with_the_present_checks():
    labels = nib.load(RESULT).get_fdata()
    assert command("run", "em_mrf", "scans", "-o", "results") == 0
    assert "least_contrast" in Path("results/a_desc-emmrf_dseg.json").read_text()
    assert agreement(nib.load(RESULT).get_fdata(), labels) > 0.99


def test_its_training_resumes_with_the_same_command_and_the_bundle_runs():
    before, config = torch.load("training/checkpoint.pt"), Path("training/configs/inference.json").read_bytes()
    assert command(*RESUME) == 0
    after = torch.load("training/checkpoint.pt")
    assert (before["step"], after["step"]) == (2, 3) and before["scores"].items() < after["scores"].items()
    assert 0 < (after["network"]["out.weight"] - before["network"]["out.weight"]).abs().max() < 0.01
    assert Path("training/configs/inference.json").read_bytes() == config
    assert segment("series/sub-0.nii", "./training", encoding_frequency=0.6).labels.shape == (66, 60, 1)


def test_its_training_still_refuses_other_settings(capsys):
    assert command(*RESUME, "--set", "pixel_size=2") == 2
    assert "other labels or settings" in capsys.readouterr().err


def test_training_anew_in_its_folder_leaves_no_old_script_beside_new_configs():
    Path("training/checkpoint.pt").unlink()
    assert "brainbundles.simulation" in Path("training/scripts/samples.py").read_text()
    assert command(*RESUME) == 0
    assert "brainbundles.simulation" not in Path("training/scripts/samples.py").read_text()
