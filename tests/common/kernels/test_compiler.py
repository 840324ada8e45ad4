"""The cache of the kernels, with a copy of their compiler. A file in a folder's place stops root from writing, too."""

import os
import shutil
import subprocess
import sys

import pytest

from brainbundles.kernels import compiler

HELPER = "from kernels.compiler import kernel\n@kernel()\ndef helper(): return {}\n"
CALLER = "from kernels.compiler import kernel\nfrom .helper import helper\n@kernel()\ndef caller(): return helper()\n"
# As a bundle's kernel is run: its package `scripts` is gone by then, or is another bundle's.
PROGRAM = "from scripts.caller import caller; import sys; sys.modules['scripts'] = sys.modules['scripts.caller'] = None"
PROGRAM += "; print(caller(), len(caller.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's value, and whether it came from a cache, in a new process that has no home."""
    for name in ("kernels", "scripts", "tmp"):
        (tmp_path / name).mkdir()
    shutil.copy(compiler.__file__, tmp_path / "kernels")
    (tmp_path / "scripts/helper.py").write_text(HELPER.format(1))
    (tmp_path / "scripts/caller.py").write_text(CALLER)
    (tmp_path / "home").touch()
    variables = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))}
    variables |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return lambda: tuple(map(int, subprocess.check_output(command, cwd=tmp_path, env=variables).split()))


def test_a_change_to_a_helper_in_another_file_is_noticed(run, tmp_path):
    assert [run(), run()] == [(1, False), (1, True)]
    (tmp_path / "scripts/helper.py").write_text(HELPER.format(2))
    assert run() == (2, False)


@pytest.mark.skipif(os.name != "posix", reason="it takes away the home, and sets a folder's mode")
def test_a_read_only_install_caches_in_a_private_folder_or_else_not_at_all(run, tmp_path):
    (tmp_path / "scripts/__pycache__").touch()
    assert [run(), run()] == [(1, False), (1, True)]
    (private,) = (tmp_path / "tmp").iterdir()
    assert private.stat().st_mode & 0o777 == 0o700
    private.chmod(0o777)
    assert run() == (1, False)
