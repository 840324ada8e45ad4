import hashlib
import json
import os
import subprocess
import sys
import zipfile

from brainbundles.cli.packing import bundle_contents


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


def test_only_data_that_is_named_comes_along(toy, tmp_path, monkeypatch):
    monkeypatch.setattr("brainbundles.cli.packing.COMMON", common := tmp_path / "common")
    wanted = [common / "assets/__init__.py", common / "assets/named.pt", toy / "LICENSE", toy / "labels.tsv"]
    unwanted = [common / "assets/unnamed.pt", common / "bundles/a.py", toy / "cache/patient.nii", toy / "patients.tsv"]
    for path in [*wanted, *unwanted, toy / "scripts/__pycache__/a.nbi", toy / "models/.model.pt.partial"]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("marked")
    (toy / "configs" / "more.json").write_text('{"a": "named.pt", "b": "labels.tsv"}')
    packed = {name for name, content in bundle_contents(toy).items() if content == b"marked"}
    assert packed == {"common/assets/__init__.py", "common/assets/named.pt", "LICENSE", "labels.tsv"}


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
