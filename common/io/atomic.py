"""Write a set of files whole or not at all."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

# A writer starts again only when another one has finished, so this many can write one file at once.
_ATTEMPTS = 1000


def _staging_folder(path: Path) -> Path:
    # The name is fixed, so that the next run finds what a killed one has left.
    return path.with_name(f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.partial")


def discard_staged(path: Path) -> None:
    """Remove what an interrupted `write_together` has left of the set whose last file is `path`."""
    shutil.rmtree(_staging_folder(path), ignore_errors=True)


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write files of one folder. Whenever the last of them exists, the others are complete and belong to it.

    All are on the disk under hidden names before an older set is touched, so a full disk loses nothing.
    """
    *_, last = files
    staging = _staging_folder(last)
    try:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                staging.mkdir(parents=True, exist_ok=True)
                _publish({path: _stage(staging, content) for path, content in files.items()})
                return
            except (FileNotFoundError, FileExistsError):  # another process has written the same set, and cleaned up
                if not attempts_left or not all(path.parent.is_dir() for path in files):
                    raise
    finally:
        discard_staged(last)


def write_if_changed(path: Path, content: bytes) -> None:
    """Write one file whole, and leave it untouched if it has this content already."""
    if path.is_file() and path.read_bytes() == content:
        discard_staged(path)
    else:
        write_together({path: content})


def _stage(staging: Path, content: bytes) -> Path:
    path = staging / uuid.uuid4().hex
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network disk may tell only now that it is full
    return path


def _publish(staged: Mapping[Path, Path]) -> None:
    if len(staged) > 1:
        for path in reversed(list(staged)):
            path.unlink(missing_ok=True)
    published = []
    try:
        for path, source in staged.items():
            source.replace(path)
            published.append(path)
    except BaseException:
        for path in reversed(published):
            with suppress(OSError):
                path.unlink()
        raise
