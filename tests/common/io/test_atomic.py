import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from brainbundles.io.atomic import write_together


def test_a_set_that_cannot_be_completed_is_taken_back(tmp_path, contents):
    with pytest.raises(FileNotFoundError):
        write_together({tmp_path / "a": b"1", tmp_path / "no_folder" / "b": b"2", tmp_path / "c": b"3"})
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("error", [FileExistsError, FileNotFoundError])
def test_a_writer_outlasts_many_others_that_clean_up_under_it(tmp_path, contents, monkeypatch, error):
    mkdir, losses = os.mkdir, iter(range(30))

    def lose_the_race(path, *arguments):
        if path != tmp_path and next(losses, None) is not None:
            raise error(path)
        mkdir(path, *arguments)

    monkeypatch.setattr(os, "mkdir", lose_the_race)
    write_together({tmp_path / "table": b"1"})
    assert contents(tmp_path) == {"table": b"1"}


def test_several_writers_of_one_file_all_succeed(tmp_path, contents):
    versions = [bytes([i]) * 10_000 for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(50):
            list(pool.map(lambda content: write_together({tmp_path / "table": content}), versions))
            assert contents(tmp_path) in [{"table": version} for version in versions]
