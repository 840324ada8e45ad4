"""Write files whole or not at all."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path


def staging_folder(path: Path) -> Path:
    """Where the set whose last file is `path` is prepared. It is fixed, so that what a kill has left is found."""
    return path.with_name(f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.partial")


def write_together(files: Mapping[Path, bytes], aside: Mapping[Path, Path] | None = None) -> None:
    """Whenever the last of `files` exists, the others belong to it. Writers that may meet must hold a lock.

    All are on the disk under hidden names before an older set is touched, so a full disk loses nothing. Then the
    files in `aside` move to their new places. If any file cannot be moved, all are put back.
    """
    staging = staging_folder(list(files)[-1])
    try:
        staging.mkdir(parents=True, exist_ok=True)
        new = {_stage(staging / f"new-{n}", content): path for n, (path, content) in enumerate(files.items())}
        old = {path: staging / f"old-{n}" for n, path in enumerate(reversed(list(files))) if os.path.lexists(path)}
        with ExitStack() as undo:
            for source, target in {**old, **(aside or {}), **new}.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def write_if_changed(path: Path, content: bytes, is_locked: bool = False) -> None:
    """Write one file whole, and leave it untouched if it has this content already.

    Unless the caller keeps other writers out, and so `is_locked`, each prepares it under a name of its own.
    """
    staged = staging_folder(path if is_locked else path.with_name(uuid.uuid4().hex)).with_suffix(".part")
    try:
        if not path.is_file() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            _stage(staged, content).replace(path)
    finally:
        staged.unlink(missing_ok=True)


def _stage(path: Path, content: bytes) -> Path:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network disk may tell only now that it is full
    return path
