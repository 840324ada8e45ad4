import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import pytest
from hypothesis import settings

from brainbundles.cli.main import main
from brainbundles.errors import InputError
from brainbundles.io.read import read_scan

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real scans that docs/data.md describes."""
    if not os.environ.get("BRAINBUNDLES_DATA"):
        pytest.skip("BRAINBUNDLES_DATA does not name the data folder")
    return Path(os.environ["BRAINBUNDLES_DATA"]).resolve()


@pytest.fixture
def make_toy(tmp_path):
    """Makes a copy of the toy bundle, which labels values above 50 as 1 and above 150 as 300."""

    import torch

    def make(name="toy_cuts", cuts=(50.0, 150.0)):
        root = tmp_path / "bundles" / name
        shutil.copytree(Path(__file__).parent / "toy_bundle", root)
        metadata = root / "configs" / "metadata.json"
        metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"name": name}))
        (root / "models").mkdir()
        torch.save({"cuts": torch.tensor(cuts)}, root / "models" / "model.pt")
        return root

    return make


@pytest.fixture
def toy(make_toy):
    return make_toy()


@pytest.fixture
def make_scan(tmp_path):
    """Writes a scan of 3 mm voxels: a cube of 12³ voxels at 100 around one of `core`³ at 200."""

    def make(name, core=4, affine=None):
        data = np.zeros((40, 42, 44), np.float32) + np.linspace(0, 9, 44, dtype=np.float32)
        data[8:20, 8:20, 8:20] += 100
        data[10 : 10 + core, 10 : 10 + core, 10 : 10 + core] += 100
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(data, np.diag([3.0, 3, 3, 1]) if affine is None else affine), path)
        return path

    return make


class Ended(NamedTuple):
    status: int
    out: str
    errors: list[str]


@pytest.fixture
def command(capsys):
    """Runs `brainbundles` in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, errors = capsys.readouterr()
        return Ended(ended.value.code, out, errors.splitlines())

    return run


@pytest.fixture
def contents():
    """All that lies below a folder, hidden or not: the bytes of each file, and None for each folder."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None for path in folder.rglob("*")
    }


@pytest.fixture
def refusal(capfd, recwarn):
    """The cause for which `read` refuses a path, checked to be one line with advice, and all that is said."""

    def refuse(path, read=read_scan):
        recwarn.clear()
        with pytest.raises(InputError) as caught:
            read(path)
        assert caught.value.path == str(path)
        assert "\n" not in caught.value.cause
        assert "; " in caught.value.cause
        assert capfd.readouterr() == ("", "")
        assert not recwarn.list
        return caught.value.cause

    return refuse
