"""Each zip, in an environment that has only the packages that it lists. `make test-packed` runs this file."""

import os
import shutil
import subprocess
import sysconfig
import venv
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import monai.bundle
import nibabel as nib
import numpy as np
import pytest
from packaging.requirements import Requirement

from brainbundles.bundle.finding import COMMON, FAMILIES, read_metadata, shipped_bundles
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import read_config
from brainbundles.cli.packing import pack_bundles
from brainbundles.core.grid import Grid

from ..dense_phantom import FREQUENCY, simulated
from ..flair_phantom import GRID as FLAIR_GRID
from ..flair_phantom import flair
from ..known_change import rescanned
from ..phantom import head_on, save

GRID = Grid.centred((63, 75, 65), 3.0, (0.4, -16.7, 2.2))


@cache
def installed_files(name):
    package = distribution(name)
    return {package.locate_file(top) for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}}


def with_dependencies(names):
    """The packages that pip would install for `names`."""
    found, waiting = set(), [(name, "") for name in names]
    while waiting:
        if (item := waiting.pop()) not in found:
            found.add(item)
            for needed in map(Requirement, distribution(item[0]).requires or ()):
                if not needed.marker or needed.marker.evaluate({"extra": item[1]}):
                    waiting += [(needed.name, extra) for extra in ("", *needed.extras)]
    return {name for name, _ in found}


def make_environment(folder, packages):
    """A new venv with `packages`. They are links to the installed ones: that takes no download and no time."""
    venv.create(folder / "venv", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder / "venv"}))
    for path in set().union(*map(installed_files, with_dependencies(packages))):
        (site / path.name).symlink_to(path)
    variables = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "BRAINBUNDLES"))}

    def python(*arguments, status=0):
        command = [folder / "venv/bin/python", *map(str, arguments)]
        ended = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        assert ended.returncode == status, ended.stderr
        return ended.stderr

    return python


def lend_compiled_kernels(root, unpacked):
    """Compiling would take most of a run. numba takes a kernel only if the zip has the very same sources."""
    for ours, name in ((root / "scripts", "scripts"), (COMMON, "common"), (FAMILIES, "families")):
        for cache_folder in ours.rglob("__pycache__"):
            if (theirs := unpacked / name / cache_folder.relative_to(ours)).parent.is_dir():
                shutil.copytree(cache_folder, theirs, ignore=shutil.ignore_patterns("*.pyc", "*.tmp*"))


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", shipped_bundles())
def test_monai_downloads_and_runs_a_zip_and_writes_the_files_of_the_checkout(name, tmp_path):
    root = shipped_bundles()[name]
    if "encoding_frequency" in read_config(root / "configs/inference.json"):
        settings = {"input": simulated().save(tmp_path / "scans/a"), "encoding_frequency": FREQUENCY}
    elif name == "lesions":
        settings = {"input": save(tmp_path / "scans/a_FLAIR.nii.gz", flair(), FLAIR_GRID.affine)}
    elif "scans_per_result" in read_metadata(root):
        for visit in (1, 2):
            save(tmp_path / f"scans/{visit}_T1w.nii.gz", rescanned(head_on(GRID), GRID.affine, visit), GRID.affine)
        settings = {"input": tmp_path / "scans"}
    else:
        settings = {"input": save(tmp_path / "scans/a_T1w.nii.gz", head_on(GRID), GRID.affine)}
    archive, _ = pack_bundles([root], tmp_path / "zips")
    python = make_environment(tmp_path, ["monai", "numpy", "torch", *read_metadata(root)["required_packages_version"]])
    assert "No module named 'brainbundles'" in python("-c", "import brainbundles", status=1)

    run_config(name, ["inference"], settings | {"output_dir": tmp_path / "checkout"})
    if name == "brain_mask":  # The download is the same for all, and this zip also compiles its own kernels.
        python("-m", "monai.bundle", "download", "--name", name, "--bundle_dir", "got", "--url", archive.as_uri())
    else:
        monai.bundle.download(name, bundle_dir=tmp_path / "got", url=archive.as_uri(), progress=False)
        lend_compiled_kernels(root, tmp_path / "got" / name)
    run = ("-m", "monai.bundle", "run", "--config_file", f"got/{name}/configs/inference.json", "--output_dir", "packed")
    python(*run, *(f"--{key}={value}" for key, value in settings.items()))

    packed, ours = files_in(tmp_path / "packed"), files_in(tmp_path / "checkout")
    assert packed.keys() == ours.keys()
    assert not [path for path in ours if packed[path] != ours[path]]
    (result,) = (tmp_path / "packed").glob("*_T1w.nii.gz" if name == "gab_denoise" else "*_dseg.nii.gz")
    assert np.count_nonzero(nib.load(result).dataobj) > 300
