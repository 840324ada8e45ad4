"""The commands that README.md shows, as they stand there."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from brainbundles.cli.main import main
from brainbundles.core.grid import Grid

from .phantom import head_on, save

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
BLOCKS = "".join(re.findall(r"^```(?:sh|bash)\n(.*?)^```", README, re.MULTILINE | re.DOTALL)).replace("\\\n", " ")
COMMANDS = [words for line in BLOCKS.splitlines() if (words := shlex.split(line, comments=True))]


def commands_of(*programs):
    return [words for words in COMMANDS if words[0] in programs]


def test_every_command_is_tried_or_installs():
    assert commands_of("make", "brainbundles", "python", "pip") == COMMANDS


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize("words", commands_of("make"), ids=shlex.join)
def test_make_has_a_recipe(words):
    planned = subprocess.run([*words, "--dry-run"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert re.search("bin/(brainbundles|python|ruff) ", planned)


def test_the_commands_work_and_write_the_files_that_the_text_names(tmp_path, monkeypatch):
    grid = Grid.centred((76, 90, 78), 2.5, (0.4, -16.7, 2.2))
    for name in ("head_T1w.nii.gz", "bids/sub-01/anat/sub-01_T1w.nii.gz"):
        save(tmp_path / name, head_on(grid), grid.affine)
    (tmp_path / "bids/dataset_description.json").write_text('{"Name": "Phantom", "BIDSVersion": "1.9.0"}')
    (tmp_path / "bundles").symlink_to(ROOT / "bundles")
    monkeypatch.chdir(tmp_path)
    for program, *words in commands_of("brainbundles", "python"):
        if program == "python":
            subprocess.run([sys.executable, *words], check=True)
        else:
            with pytest.raises(SystemExit) as ended:
                main(words)
            assert ended.value.code == 0, words
    outputs = [words[i + 1] for words in COMMANDS for i, word in enumerate(words) if word in ("-o", "--output_dir")]
    named = [path for path in re.findall(r"`([^`\s]+/[^`\s]+)`", README) if path.partition("/")[0] in outputs]
    assert outputs and all(any(Path(folder).iterdir()) for folder in outputs)
    assert not [path for path in named if not Path(path).exists()]
