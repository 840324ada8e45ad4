"""Bundles that released versions trained or that their users copied, as `pin.py` keeps them."""

import json
import os
import pydoc
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nibabel as nib
import pytest
import torch

from brainbundles import segment
from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.bundle.settings import read_config
from brainbundles.label.models import find_models
from brainbundles.trained import layout
from brainbundles.trained.renaming import MOVED, Renaming

from ..phantom import agreement
from .pin import TRAINING

HERE, SCAN = Path(__file__).parent, "scans/a_T1w.nii.gz"
VERSIONS = ("0.1.0", "0.2.0", "0.3.0")
DENSE = ["train", "dense_unet", "series", "-o", "training", "--steps", "3", "--overlay", "small.yaml"]
DENSE += ["--set", "encoding_frequency=0.6", "--set", "batch_size=2", "--set", "save_every=1"]
# What has no successor of the same kind. Only shipped configs and slant's thickness and study named these.
GONE = {"Thickness", "SeriesWriter", "Adam", "IndexEntry"}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda version: shutil.unpack_archive(HERE / f"{version}.zip", tmp_path)


def labels_of(name):
    return nib.load(f"labels_of_{name}.nii.gz").get_fdata()


def scripts_in(folder):
    return sorted(path.name for path in Path(folder).glob("scripts/*.py"))


def test_a_round_of_the_label_server_gives_its_labels_with_the_installed_code(stored):
    stored("0.2.0")
    model = find_models(["./my_slant"], Path("label_server").resolve())["my_slant"]
    assert model.trainable and model.current().name == "my_slant_1"
    result = model.segment(Path(SCAN), model.current())
    assert agreement(result.labels, labels_of("round")) > 0.99
    assert [label.name for label in result.table] == ["Fluid", "Grey", "White"]
    assert scripts_in(model.current()) == ["__init__.py"] and read_metadata(model.current())["name"] == "my_slant_1"
    settings = layout.read_description(model.current())["settings"]
    assert (settings["channels"], settings["tile_fraction"], settings["mask_margin"]) == ([4, 4, 4, 4], "1/2", 2)


def test_monais_command_runs_a_released_folder_with_the_users_edits(stored):
    stored("0.2.0")
    with Path("my_slant/scripts/truncate.py").open("a") as script:
        script.write("\nfrom .contrast import trained_contrasts\nfrom brainbundles.io.tables import read_table\n")
        script.write("def step(data):\n    print('my step ran')\n    return data\n")
    config = read_config(path := Path("my_slant/configs/inference.json"))
    config["postprocessing"]["transforms"].insert(1, {"_target_": "scripts.truncate.step", "_mode_": "callable"})
    path.write_text(json.dumps(config))
    before = layout.read_files(Path("my_slant"))

    arguments = ["run", "--config_file", path, "--input", SCAN, "--output_dir", "out"]
    ended = subprocess.run([sys.executable, "-m", "monai.bundle", *arguments], capture_output=True, text=True)
    assert ended.returncode == 0 and ended.stdout.count("my step ran") == 1, ended.stderr
    assert agreement(nib.load("out/a_desc-myslant_dseg.nii.gz").get_fdata(), labels_of("my_slant")) > 0.99
    assert scripts_in("my_slant") == ["__init__.py", "truncate.py"]
    with zipfile.ZipFile(*Path("my_slant").glob("replaced_*.zip")) as kept:
        assert {name: kept.read(name) for name in kept.namelist()} == before


def test_a_read_only_folder_is_opened_as_a_copy(stored, monkeypatch, contents):
    stored("0.1.0")
    before = contents(Path("training"))
    monkeypatch.setattr(os, "access", lambda path, mode, **_: "training" not in Path(path).parts)  # root may always
    assert segment("series/sub-0.nii", "./training", encoding_frequency=0.6).labels.shape == (66, 60, 1)
    assert contents(Path("training")) == before


@pytest.mark.parametrize(
    ("version", "folder", "arguments"),
    [("0.1.0", "training", DENSE), *((version, "my_slant", None) for version in VERSIONS[1:])],
)
def test_a_checkpoint_resumes_with_the_same_command_but_no_other(version, folder, arguments, stored, command):
    stored(version)
    arguments, before = arguments or [*TRAINING, "--steps", "3"], torch.load(f"{folder}/checkpoint.pt")
    ended = command(*arguments, "--set", "pixel_size=2" if version == "0.1.0" else "mask_margin=3")
    assert ended.status == 2 and "other labels or settings" in ended.errors[-1]
    assert command(*arguments).status == 0
    after = torch.load(f"{folder}/checkpoint.pt")
    assert (before["step"], after["step"]) == (2, 3) and scripts_in(folder) == ["__init__.py"]
    assert (
        0
        < max(
            (after["network"][key] - value).abs().max()
            for key, value in before["network"].items()
            if value.is_floating_point()
        )
        < 0.5
    )


@pytest.mark.parametrize("is_rewritten", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_copy_of_em_mrf_gives_the_labels_that_it_gave(version, is_rewritten, stored):
    stored(version)
    script = Path("em_mrf/scripts/network.py")
    if is_rewritten:
        script.write_text(f"{script.read_text()}# Mine.\n")
    expected = labels_of("em_mrf") if version != "0.1.0" else nib.load("results/a_desc-emmrf_dseg.nii.gz").get_fdata()
    assert agreement(segment(SCAN, "./em_mrf").labels, expected) > 0.99
    assert script.read_text().endswith("# Mine.\n") == is_rewritten


@pytest.mark.parametrize("version", VERSIONS)
def test_the_configs_of_every_released_bundle_become_the_present_ones(version, tmp_path):
    for name, origin in read_config(Path(layout.__file__).with_name("released") / f"{version}.json").items():
        (tmp_path / name / "configs").mkdir(parents=True)
        origin[layout.METADATA]["trained_from"] = f"{name} {version}"
        for file in filter(layout.is_config, origin):
            (tmp_path / name / file).write_bytes(layout.encode_config(file, origin[file]))
        root = find_bundle(tmp_path / name)
        assert read_metadata(root)["name"] == f"{name}_trained"
        for path in set(shipped_bundles()[name].glob("configs/*.[jy]*")) - {shipped_bundles()[name] / layout.METADATA}:
            assert read_config(root / "configs" / path.name) == read_config(path), path


def test_an_untrained_copy_gets_the_present_files_and_keeps_its_own_code(stored):
    stored("0.2.0")
    metadata = read_metadata(Path("my_slant"))
    del metadata["trained_from"]
    Path("my_slant", layout.METADATA).write_text(json.dumps(metadata))
    with Path("my_slant/scripts/dropout.py").open("a") as script:
        script.write("# Mine.\n")
    files, shipped = layout.read_files(find_bundle("./my_slant")), layout.read_files(find_bundle("slant"))
    assert [name for name in shipped if name.endswith(".py") and files[name] != shipped[name]] == ["scripts/dropout.py"]
    with open_bundle("./my_slant") as parser:
        assert len(parser.get_parsed_content("label_table")) == 3 and parser.get_parsed_content("evaluator")


def test_every_name_that_released_scripts_and_configs_use_resolves():
    lines = map(str.split, (HERE / "used_names.txt").read_text().splitlines())
    missing = {f"{module}.{name}" for module, *names in lines for name in names if name not in GONE}
    missing = {name for name in missing if pydoc.locate(Renaming(MOVED["brainbundles"]).name(name)) is None}
    for bundle in MOVED.keys() - {"brainbundles"}:  # these went into its scripts
        with open_bundle(bundle):
            assert all(map(pydoc.locate, MOVED[bundle].values()))
            missing = {name for name in missing if pydoc.locate(Renaming(MOVED[bundle]).name(name)) is None}
    assert not missing


def test_no_present_name_is_renamed():
    renaming = Renaming(MOVED["brainbundles"])
    assert [name for name in renaming.moved.values() if renaming.name(name) != name] == []
    assert [name for name in renaming.moved if pydoc.locate(name) is not None] == []
