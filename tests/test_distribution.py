"""The project as a user gets it: as a wheel, or as a packed bundle."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles.bundle import read_metadata, shipped_bundles
from brainbundles.grid import MNI_BOX

from .phantom import agreement, labels_on

ROOT = Path(__file__).parents[1]
NEEDED_BY_SOME = {"itk-elastix", "pytorch-ignite", "scikit-image"}


def python(*arguments, cwd, path=()):
    """Python with the installed libraries and `path`. Without `site`, the checkout's editable install is unseen."""
    folders = os.pathsep.join(map(str, [*path, sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]))
    environment = os.environ | {"PYTHONPATH": folders}
    ended = subprocess.run([sys.executable, "-S", *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_the_wheels_demo_and_its_packed_bundle_under_monai_give_the_same_labels(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("common", "bundles"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        assert not [name for name in wheel.namelist() if "__pycache__" in name]

    command = ("-c", "from brainbundles.cli.main import main; main()")
    said = python(*command, "demo", cwd=tmp_path, path=[site])
    assert "population average" in said and "template_desc-slant_report.html" in said
    python(*command, "pack", "slant", "-o", "zips", cwd=tmp_path, path=[site])
    shutil.unpack_archive(next(tmp_path.glob("zips/*.zip")), tmp_path / "packed")
    config, scan = "packed/slant/configs/inference.json", site / "brainbundles/assets/template.nii.gz"
    python("-m", "monai.bundle", "run", "--config_file", config, "--input", scan, "--output_dir", "out", cwd=tmp_path)

    ours, monais = (
        nib.load(tmp_path / name / "template_desc-slant_dseg.nii.gz").get_fdata() for name in ("demo", "out")
    )
    assert np.array_equal(ours, monais)
    assert agreement(ours, labels_on(MNI_BOX)) > 0.7
    assert json.loads((tmp_path / "demo/template_desc-slant_dseg.json").read_text())["qc"]["status"] == "ok"


@pytest.mark.parametrize("root", shipped_bundles().values(), ids=shipped_bundles())
def test_a_bundle_is_whole(root):
    for name in ("configs/train.yaml", "configs/evaluate.yaml", "docs/README.md", "docs/data_license.txt", "LICENSE"):
        assert (root / name).stat().st_size > 0
    for weights in {root / "models/model.pt", *root.glob("models/*.pt")}:
        assert weights.stat().st_size < 8_000_000
        assert all(value.dtype == torch.float16 for value in torch.load(weights).values() if value.is_floating_point())
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needed = {re.match(r"[\w-]+", requirement)[0] for requirement in dependencies}
    listed = {*read_metadata(root)["required_packages_version"], "monai", "numpy", "torch", "typer"}
    assert needed - NEEDED_BY_SOME <= listed <= needed
    assert ("scikit-image" in listed) == ("Watershedd" in (root / "configs/inference.json").read_text())
