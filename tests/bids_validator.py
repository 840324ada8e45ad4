"""Small BIDS datasets, and the official validator."""

import json
import os
import shutil
import subprocess
import sysconfig

import pytest


def describe(folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "dataset_description.json").write_text(json.dumps({"Name": "test", "BIDSVersion": "1.9.0"}))
    return folder


def validator_errors(folder):
    """The code and file of each error. The validator brings its schema along."""
    if not (program := shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))):
        pytest.skip("bids-validator-deno is not installed")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    ended = subprocess.run([program, folder, "--json"], capture_output=True, env=environment, timeout=600)
    assert ended.stdout, ended.stderr
    issues = json.loads(ended.stdout)["issues"]["issues"]
    return sorted((issue["code"], issue.get("location")) for issue in issues if issue["severity"] == "error")
