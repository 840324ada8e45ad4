import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from brainbundles.io.atomic import write_if_changed, write_together


@pytest.mark.parametrize("held", "abc")
def test_a_set_that_cannot_be_completed_is_taken_back(tmp_path, contents, monkeypatch, held):
    write_together({tmp_path / name: b"old" for name in "abc"})
    replace = os.replace

    def as_on_windows(source, target):
        if source == tmp_path / held:
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(PermissionError):
        write_together({tmp_path / name: b"new" for name in "abc"}, {tmp_path / "b": tmp_path / "kept"})
    assert contents(tmp_path) == dict.fromkeys("abc", b"old")


def test_several_writers_of_one_file_all_succeed(tmp_path, contents):
    versions = [bytes([i]) * 10_000 for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(50):
            list(pool.map(lambda content: write_if_changed(tmp_path / "table", content), versions))
            assert contents(tmp_path) in [{"table": version} for version in versions]
