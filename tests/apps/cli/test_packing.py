import hashlib
import json
import os
import posixpath
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import monai.bundle
import pytest

from brainbundles.assets import ASSETS, NON_COMMERCIAL
from brainbundles.bundle import find_bundle
from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.cli.packing import bundle_contents, pack_bundles

ROOT = Path(__file__).parents[3]
FREE = {
    "README.md",
    "__init__.py",
    "brain_finder.pt",
    "data_license.txt",
    "icbm152.nii.gz",
    "tissues.tsv",
    "wall_finder.pt",
}


def test_packing_is_reproducible_and_indexed(make_toy, command, tmp_path):
    toy, other = make_toy(), make_toy("other")
    command("pack", toy, "-o", tmp_path / "first")
    os.utime(toy / "models" / "model.pt", (1e9, 1e9))
    (toy / "models" / "model.pt").chmod(0o600)
    command("pack", toy, "-o", tmp_path / "second", "--base-url", "https://example.org/v1/")
    command("pack", other, "-o", tmp_path / "second")
    archive = (tmp_path / "first" / "toy_cuts_v1.2.0.zip").read_bytes()
    assert archive == (tmp_path / "second" / "toy_cuts_v1.2.0.zip").read_bytes()
    index = json.loads((tmp_path / "second" / "model_info.json").read_text())
    assert list(index) == ["other_v1.2.0", "toy_cuts_v1.2.0"]
    assert index["toy_cuts_v1.2.0"] == {
        "format_version": 1,
        "checksum": hashlib.sha1(archive).hexdigest(),
        "sha256": hashlib.sha256(archive).hexdigest(),
        "source": "https://example.org/v1/toy_cuts_v1.2.0.zip",
    }


def test_of_a_bundles_loose_files_only_those_that_it_names_come_along(toy, tmp_path, monkeypatch):
    monkeypatch.setattr("brainbundles.cli.packing.COMMON", common := tmp_path / "common")
    wanted = [common / "assets/__init__.py", common / "assets/any.pt", toy / "LICENSE", toy / "labels.tsv"]
    unwanted = [common / "bundles/a.py", toy / "cache/patient.nii", toy / "patients.tsv", toy / "checkpoint.pt"]
    for path in [*wanted, *unwanted, toy / "scripts/__pycache__/a.nbi", toy / "models/.model.pt.partial"]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("marked")
    (toy / "configs" / "more.json").write_text('{"b": "labels.tsv", "c": "checkpoint.pt"}')
    packed = {name for name, content in bundle_contents(toy).items() if content == b"marked"}
    assert packed == {"common/assets/__init__.py", "common/assets/any.pt", "LICENSE", "labels.tsv"}


def test_a_bundle_without_weights_is_refused(toy, command, tmp_path):
    (toy / "models" / "model.pt").unlink()
    status, _, errors = command("pack", toy, "-o", tmp_path / "zips")
    assert status == 2
    assert "has no models/model.pt" in errors[0]


def test_monai_runs_a_zip_without_this_project_and_gives_the_same_files(toy, make_scan, command, contents, tmp_path):
    make_scan("a,b/good#1.nii.gz")
    (tmp_path / "a,b" / "bad.nii.gz").write_text("no image")
    command("run", toy, tmp_path / "a,b", "-o", tmp_path / "ours", "--set", "network_def::shift=3")
    command("pack", toy, "-o", tmp_path)
    with zipfile.ZipFile(tmp_path / "toy_cuts_v1.2.0.zip") as archive:
        archive.extractall(tmp_path / "unpacked")
    # Without `site`, an editable install is not found. Any other comes after the bundle's folder on the path.
    libraries = os.pathsep.join(path for path in sys.path if path.endswith(("site-packages", "dist-packages")))
    options = ["--config_file", "unpacked/toy_cuts/configs/inference.json", "--network_def::shift", "3"]
    ended = subprocess.run(
        [sys.executable, "-S", "-m", "monai.bundle", "run", *options, "--input", "a,b", "--output_dir", "1_000"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": libraries},
        capture_output=True,
        text=True,
    )
    assert "Traceback" not in ended.stderr
    assert ended.returncode == 1
    assert ended.stderr.count("bad.nii.gz") == 1
    assert contents(tmp_path / "1_000") == contents(tmp_path / "ours")


@pytest.mark.parametrize("name", shipped_bundles())
def test_a_pack_holds_all_shared_data_but_that_of_brain_mask_none_that_is_non_commercial(name):
    assert {path.name for path in ASSETS.glob("*.*")} == {*FREE, *NON_COMMERCIAL}, "give a new asset's terms"
    packed = {Path(file).name for file in bundle_contents(find_bundle(name)) if file.startswith("common/assets/")}
    assert packed == (FREE if name == "brain_mask" else {*FREE, *NON_COMMERCIAL})


def test_a_pack_holds_its_families_and_no_other_code():
    def folders(name):
        return {"/".join(file.split("/")[:2]) for file in bundle_contents(find_bundle(name)) if file.endswith(".py")}

    of_brain_mask = folders("brain_mask")
    assert not {folder for folder in of_brain_mask if re.search("dense|tiles|evaluation|label|cli|trained", folder)}
    assert {"families/dense"} <= folders("dense_unet") - of_brain_mask and "families/tiles" in folders("slant")


def test_the_repositorys_index_lists_the_version_of_every_shipped_bundle():
    releases = [f"{name}_v{read_metadata(root)['version']}" for name, root in shipped_bundles().items()]
    index = json.loads((ROOT / "models/model_info.json").read_text())
    assert index == {release: {"format_version": 1, "source": f"{release}.zip"} for release in releases}


def test_monai_finds_the_latest_version_on_a_stand_in_for_github_and_unpacks_it(tmp_path, monkeypatch):
    archive, _ = pack_bundles([find_bundle("brain_mask")], tmp_path / "release")
    served = {
        "https://raw.githubusercontent.com/owner/repo/v1/models/model_info.json": ROOT / "models/model_info.json",
        f"https://github.com/owner/repo/releases/download/v1/{archive.name}": archive,
    }

    def get(url):
        return SimpleNamespace(text=served[url].read_text(), raise_for_status=lambda: None)

    monkeypatch.setattr("monai.bundle.scripts.requests", SimpleNamespace(get=get))
    monkeypatch.setattr("monai.bundle.scripts.download_url", lambda url, filepath, **_: os.link(served[url], filepath))
    monai.bundle.download("brain_mask", source="github", repo="owner/repo/v1", bundle_dir=tmp_path)
    assert read_metadata(tmp_path / "brain_mask") == read_metadata(find_bundle("brain_mask"))


@pytest.mark.parametrize("name", shipped_bundles())
def test_every_link_in_a_pack_leads_to_a_file_of_it(name):
    contents = bundle_contents(find_bundle(name))
    for page in (file for file in contents if file.endswith(".md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", contents[page].decode()):
            assert posixpath.normpath(f"{page}/../{target}") in contents, (page, target)


def test_a_link_that_leaves_the_pack_says_where_it_led():
    card = bundle_contents(find_bundle("atlas"))["docs/README.md"].decode()
    assert (
        "checks (`docs/quality.md` in brainbundles)" in card and "[shared template](../common/assets/README.md)" in card
    )
