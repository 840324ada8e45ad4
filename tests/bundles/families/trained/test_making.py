"""Trained copies of the toy, whose training writes the cuts that its script holds."""

import json
import shutil
import zipfile

import pytest

from brainbundles import segment
from brainbundles.bundle import finding, opening
from brainbundles.bundle.finding import METADATA, TRAINED, read_metadata
from brainbundles.bundle.settings import read_config
from brainbundles.trained.layout import own_name

FIT = """from pathlib import Path
import torch
from brainbundles.networks.weights import save_whole

def fit(folder, gain):
    save_whole({"cuts": gain * torch.tensor([50.0, 150.0])}, Path(folder, "models/model.pt"))
"""
TRAIN = "data_dir: null\noutput_dir: null\ngain: 1.0\n"
TRAIN += "run: [{_target_: scripts.fit.fit, folder: '@output_dir', gain: '@gain'}]\n"


@pytest.fixture
def train(toy, command, tmp_path):
    (toy / "configs/train.yaml").write_text(TRAIN)
    (toy / "scripts/fit.py").write_text(FIT)
    return lambda *options, base=toy, folder="mine": command("train", base, tmp_path, "-o", tmp_path / folder, *options)


@pytest.fixture
def shipped(toy, monkeypatch):
    monkeypatch.setattr(finding, "_BUNDLES", toy.parent)


def edit(path, **changes):
    path.write_text(json.dumps(read_config(path) | changes))


@pytest.mark.usefixtures("shipped")
def test_it_keeps_its_settings_and_edits_and_follows_its_bases_code(train, toy, make_scan, tmp_path):
    mine, scan = tmp_path / "mine", make_scan("a.nii")
    assert train().status == 0
    assert [path.name for path in mine.glob("scripts/*.py")] == ["__init__.py"]
    assert segment(scan, mine).volumes[300] == 4**3 * 27
    edit(mine / "configs/inference.json", note="edited")

    (toy / "scripts/newer.py").write_text("from . import Cuts\n\ndef lower(): return Cuts(100)\n")
    edit(toy / "configs/inference.json", gain=9.0, network_def={"_target_": "scripts.newer.lower"})
    edit(toy / METADATA, version="2.0")
    opening._imported_scripts.clear()  # as in a new process
    assert segment(scan, mine).volumes == {1: 4**3 * 27, 300: 0}
    assert read_config(mine / "configs/inference.json")["note"] == "edited"
    assert (read_metadata(mine)["name"], read_metadata(mine)["version"]) == ("toy_cuts_mine", "2.0")


@pytest.mark.usefixtures("shipped")
def test_it_is_a_base_itself_runs_and_packs_with_all_its_code(train, toy, command, make_scan, tmp_path):
    assert train("--set", "gain=2").status == train(base=tmp_path / "mine", folder="next").status == 0
    description = read_config(tmp_path / "next" / TRAINED)
    assert (description["base"], description["settings"]) == ("toy_cuts", {"gain": 2})
    scans = make_scan("a.nii"), make_scan("b.nii")
    assert command("run", tmp_path / "next", *scans, "-o", tmp_path / "out").status == 0
    assert (tmp_path / "out/b_desc-toycutsnext_dseg.nii.gz").exists()
    assert command("pack", tmp_path / "next", "-o", tmp_path).status == 0
    with zipfile.ZipFile(tmp_path / "toy_cuts_next_v1.2.0.zip") as packed:
        for name in ("scripts/fit.py", "scripts/__init__.py"):
            assert packed.read(f"toy_cuts_next/{name}") == (toy / name).read_bytes()
        assert json.loads(packed.read(f"toy_cuts_next/{TRAINED.as_posix()}"))["base"] is None


def test_a_copy_of_a_users_bundle_holds_its_code(train, toy, make_scan, tmp_path):
    assert train("--set", "gain=2").status == 0
    shutil.rmtree(toy)
    assert segment(make_scan("a.nii"), tmp_path / "mine").volumes == {1: (12**3 - 4**3) * 27, 300: 4**3 * 27}


def test_a_finished_model_is_never_changed(train, contents, tmp_path):
    train()
    before = contents(tmp_path / "mine")
    ended = train("--set", "gain=2")
    assert ended.status == 2 and "holds a finished model" in ended.errors[0]
    assert contents(tmp_path / "mine") == before


def test_a_checkpoint_is_not_resumed_with_other_scripts(train, toy, tmp_path):
    train()
    (tmp_path / "mine/checkpoint.pt").touch()
    assert train().status == 0
    (toy / "scripts/fit.py").write_text(FIT + "# edited\n")
    assert "begun with other scripts" in train().errors[0]


@pytest.mark.parametrize(("change", "words"), [({"format_version": 2}, "a newer"), ({"base": "lost"}, "from 'lost'")])
def test_a_folder_that_this_version_cannot_serve_is_refused(change, words, train, command, make_scan, tmp_path):
    train()
    edit(tmp_path / "mine" / TRAINED, **change)
    ended = command("run", tmp_path / "mine", make_scan("a.nii"), "-o", tmp_path / "out")
    assert ended.status == 2 and words in ended.errors[0]


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("my slant", "my_slant"),
        ("a", "slant_a"),
        ("Slant", "slant_trained"),
        ("_", "slant_trained"),
        ("gab", "slant_trained"),
    ],
)
def test_its_name_is_no_shipped_bundles(folder, name):
    assert own_name("slant", folder) == name


@pytest.mark.parametrize(("count", "warnings"), [(2, 0), (3, 1)])
def test_train_and_pack_warn_of_miscounted_channels(count, warnings, train, toy, command, tmp_path):
    channels = {"num_channels": count, "channel_def": {"0": "dark", "1": "bright"}}
    edit(toy / METADATA, network_data_format={"outputs": {"pred": channels}})
    for lines in (train().errors, command("pack", toy, "-o", tmp_path / "zips").errors):
        assert sum("outputs.pred has num_channels 3, but its channel_def names 2" in each for each in lines) == warnings
