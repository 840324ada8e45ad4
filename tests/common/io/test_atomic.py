from concurrent.futures import ThreadPoolExecutor

import pytest

from brainbundles.io.atomic import write_together


def test_a_set_that_cannot_be_completed_is_taken_back(tmp_path, contents):
    with pytest.raises(FileNotFoundError):
        write_together({tmp_path / "a": b"1", tmp_path / "no_folder" / "b": b"2", tmp_path / "c": b"3"})
    assert contents(tmp_path) == {}


def test_several_writers_of_one_file_all_succeed(tmp_path, contents):
    versions = [bytes([i]) * 10_000 for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(50):
            list(pool.map(lambda content: write_together({tmp_path / "table": content}), versions))
            assert contents(tmp_path) in [{"table": version} for version in versions]
