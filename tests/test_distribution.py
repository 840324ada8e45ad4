"""The project as a user gets it: as a wheel, or as a packed bundle."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles.bundle.finding import COMMON, read_metadata, shipped_bundles
from brainbundles.core.grid import MNI_BOX

from .phantom import agreement, labels_on
from .reach import Reach

ROOT = Path(__file__).parents[1]
# The package that installs a module, where it has another name.
PACKAGES = {
    "PIL": "pillow",
    "ignite": "pytorch-ignite",
    "llvmlite": "numba",
    "nrrd": "pynrrd",
    "skimage": "scikit-image",
    "yaml": "pyyaml",
}
# A bundle's own modules, those with a key of their own in the metadata, and the extras for --scheduler and dicom_seg.
UNLISTED = {"brainbundles", "scripts", "monai", "numpy", "torch", "distributed", "highdicom"}


def python(*arguments, cwd, path=()):
    """Python with the installed libraries and `path`. Without `site`, the checkout's editable install is unseen."""
    libraries = [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
    folders = os.pathsep.join(map(str, [*path, *libraries]))
    environment = os.environ | {"PYTHONPATH": folders}
    ended = subprocess.run([sys.executable, "-S", *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_the_wheels_demo_and_its_packed_bundle_under_monai_give_the_same_labels(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("common", "bundles", "apps"):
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


@pytest.mark.parametrize("root", shipped_bundles().values(), ids=shipped_bundles())
def test_a_bundle_lists_exactly_the_packages_that_it_reaches(root):
    sources = [*root.glob("configs/*"), *root.glob("scripts/**/*.py")]
    modules = {name.partition(".")[0] for name in Reach(COMMON).add_sources(sources).names}
    reached = {PACKAGES.get(module, module) for module in modules - sys.stdlib_module_names - UNLISTED}
    metadata = read_metadata(root)
    required, extra = metadata["required_packages_version"].keys(), metadata.get("extra_packages", {})
    assert required == reached - {"itk"} | {"numba"}  # which every import of a transform loads
    assert extra.keys() == ({"itk-elastix" if root.name == "atlas" else "itk"} if "itk" in reached else set())
    assert all(entry["version"] and entry["needed_for"] for entry in extra.values())
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert required <= {re.match(r"[\w-]+", requirement)[0] for requirement in dependencies}
