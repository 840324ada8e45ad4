import subprocess
import sys

import pytest

from brainbundles.bundle.finding import shipped_bundles


def test_help_list_and_wrong_usage_do_not_import_torch(toy, make_scan, tmp_path):
    run = ["run", str(toy), str(make_scan("a.nii")), "-o", str(tmp_path / "out")]
    commands = [["--help"], ["list"], ["run", "--help"], [*run, "--set", "gian=2"], [*run, "--participant-label", "1"]]
    program = f"""
import sys
from brainbundles.cli.main import main
statuses = []
for arguments in {commands!r}:
    try:
        main(arguments)
    except SystemExit as ended:
        statuses.append(ended.code)
print(statuses, "torch" in sys.modules)
"""
    lines = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.splitlines()
    assert lines[-1] == "[0, 0, 0, 2, 2] False"
    assert shipped_bundles().keys() <= {line.partition(" ")[0] for line in lines}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "gain"], "--set takes KEY=VALUE"),
        (["--set", "gian=2"], "did you mean 'gain'"),
        (["--set", "input=b.nii"], "given twice"),
        (["--set", "jobs=0"], "jobs takes a whole number from 1"),
        (["--set", "checkpoint=lost.pt"], "lost.pt"),
        (["--set", "network_def::shift=-1"], "shift must not be negative"),
        (["--overlay", "strickt"], "did you mean 'strict'"),
        (["--participant-label", ""], "is empty"),
        (["--jobs", "2", "--scheduler", "scheduler.json"], "not both"),
        (["-o", "a.nii/out"], "is not a folder"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(toy, make_scan, command, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    status, _, errors = command("run", toy, make_scan("a.nii"), "-o", "out", *options)
    assert (status, len(errors)) == (2, 1)
    assert message in errors[0]
    assert not (tmp_path / "out").exists()


def test_the_demo_says_what_it_segments_and_where_the_report_lies(toy, make_scan, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("brainbundles.bundle.finding.shipped_bundles", lambda: {"slant": toy})
    monkeypatch.setattr("brainbundles.cli.demo.ASSETS", make_scan("template.nii.gz").parent)
    for arguments, stem in [((), "template"), ((make_scan("own.nii"),), "own")]:
        status, out, _ = command("demo", *arguments)
        report = tmp_path / "demo" / f"{stem}_desc-toycuts_report.html"
        assert status == 0
        assert ("population average" in out) == (stem == "template")
        assert f"Report: {report}" in out
        assert report.is_file()
