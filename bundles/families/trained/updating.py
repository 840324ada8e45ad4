"""Bring a user's bundle up to date when it is opened. Nothing that the user wrote or edited is lost."""

import os
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Mapping, Sequence
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.bundle.settings import parse_config, read_config
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed

from . import layout
from .layout import DESCRIPTION, INFERENCE, METADATA, PACKAGE, Files, checksum
from .merging import merged_config
from .renaming import MOVED, Renaming

_GONE = b"brainbundles.dense.writer.SeriesWriter"  # which has no successor to rename it to
_TEMPLATE = "em_mrf"  # all that it was released with goes on working, so its copies need only the present names


@cache
def _releases() -> dict[tuple[str, str], dict[str, Any]]:
    """`origin_of` each shipped bundle as it was released, by its name and version."""
    released = [
        each for path in Path(__file__).with_name("released").glob("*.json") for each in read_config(path).values()
    ]
    origins = {(each[METADATA]["name"], each[METADATA]["version"]): each for each in released}
    return {key: origin for key, origin in sorted(origins.items()) if key[0] in shipped_bundles()}


@cache
def _temporary() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="brainbundles-")


def up_to_date(root: Path) -> Path:
    """`root`, once its configs and scripts fit this version.

    If they do not, and it is read-only or belongs to another version's zip or checkout, this is a copy that lasts as
    long as the process.
    """
    files = layout.read_files(root)
    if (wanted := _wanted(root, files)) == files:
        return root
    writable = all(os.access(each, os.W_OK) for each in (root, *root.glob("configs"), *root.glob("scripts")))
    if writable and not any((place / "common" / "__init__.py").exists() for place in (root, root.parent.parent)):
        replace_files(root, files, wanted)
        return root
    copy = Path(_temporary().name, checksum(os.fsencode(root)), root.name)
    unused = {"configs", "scripts", "cache", "common", "families", "brainbundles.py", "checkpoint.pt"}
    for path in (each for entry in root.iterdir() if entry.name not in unused for each in (entry, *entry.rglob("*"))):
        if path.is_file() and "/." not in f"/{path.relative_to(root).as_posix()}":
            (copy / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy / path.relative_to(root))
    for name, content in wanted.items():
        write_if_changed(copy / name, content)
    return copy.resolve()


def replace_files(root: Path, files: Files, wanted: Files) -> None:
    """Turns the `files` of `root` into the `wanted` ones. A zip beside them keeps them as they were."""
    buffer, state = BytesIO(), checksum(b"".join(files.values()))
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    try:
        write_if_changed(kept := root / f"replaced_{state[:8]}.zip", buffer.getvalue())
        for name in files.keys() - wanted.keys():
            (root / name).unlink(missing_ok=True)
        # The description comes last, so that the next opening ends what a kill has interrupted.
        for name in sorted(wanted, key=lambda name: name == DESCRIPTION):
            write_if_changed(root / name, wanted[name])
    except OSError as error:
        raise UsageError(f"{root} cannot be brought up to date: {error.strerror}; put that right") from error
    print(f"note: {root} is brought up to date; {kept.name} in it holds the files as they were", file=sys.stderr)


def restart_if_outdated(root: Path, configs: Sequence[Path]) -> None:
    """MONAI's command has read its `configs` before our code runs. If they were old, it is run anew, and ends."""
    files = layout.read_files(root)
    if (current := up_to_date(root)) == root and layout.read_files(root) == files:
        return
    paths = [current / path.relative_to(root) if path.is_relative_to(root) else path for path in configs]
    again = [sys.executable, "-m", "monai.bundle", *sys.argv[1:], "--config_file", str(list(map(str, paths)))]
    try:
        status = subprocess.call(again)
    finally:
        _temporary().cleanup()
    os._exit(status)  # MONAI would catch SystemExit here, within an import


def _wanted(root: Path, files: Files) -> Files:
    description, metadata = layout.read_description(root), read_metadata(root)
    base, origin, settings = (description.get(key) for key in ("base", "origin", "settings"))
    if base and description.get("state") == layout.state_of(base, settings or {}):
        return files
    method, _, version = str(metadata.get("trained_from")).rpartition(" ")
    if not description and "trained_from" in metadata and (method, version) in _releases():
        base, origin = method, _releases()[method, version]
        settings = layout.settings_of(read_config(root / INFERENCE), origin)
        if metadata["name"] == base:  # its results would take the shipped bundle's file names
            name = layout.own_name(base, root.name)
            files = files | {METADATA: layout.encode_config(METADATA, metadata | {"name": name})}
    if base:
        wanted = _carried_over(files, origin or {}, layout.taken_from(base, settings or {}), base)
        if layout.link_to(base) not in wanted[PACKAGE].replace(b"\r\n", b"\n"):
            wanted[PACKAGE] += layout.link_to(base)
        return wanted | layout.describe(base, settings or {})

    renamed = {name: Renaming(MOVED["brainbundles"]).file(name, content) for name, content in files.items()}
    is_broken = _GONE in files.get(INFERENCE, b"")
    release = _copied_from(files, metadata["version"], is_broken) if is_broken or renamed != files else None
    if release and release[0] != _TEMPLATE:
        return _carried_over(files, _releases()[release], layout.read_files(shipped_bundles()[release[0]]), release[0])
    return renamed


def _copied_from(files: Files, version: str, is_old: bool) -> tuple[str, str] | None:
    """The released bundle with most of these scripts. Unless the copy `is_old`, only those count that have changed."""
    scripts = {name: checksum(each) for name, each in files.items() if name.endswith(".py") and name != PACKAGE}

    def count(release: tuple[str, str]) -> int:
        present, released = {} if is_old else layout.read_files(shipped_bundles()[release[0]]), _releases()[release]
        return sum(released.get(name) == own != checksum(present.get(name, b"")) for name, own in scripts.items())

    return max(filter(count, _releases()), key=lambda release: (count(release), release[1] == version), default=None)


def _carried_over(files: Files, origin: Mapping[str, Any], new: Files, base: str) -> Files:
    """The `new` files of `base`, with all in which `files` differ from their `origin`."""
    own = {name: content for name, content in files.items() if origin.get(name) != checksum(content)}
    modules = {name.removesuffix(".py").replace("/", ".") for name in own if name.endswith(".py")}
    moved = {old: now for old, now in MOVED.get(base, {}).items() if not {old, old.rpartition(".")[0]} & modules}
    renaming = Renaming(MOVED["brainbundles"] | moved)
    wanted = new | {name: renaming.file(name, content) for name, content in own.items() if name != DESCRIPTION}
    for name in filter(layout.is_config, files.keys() & origin.keys()):
        old, mine = renaming.config(origin[name]), parse_config(wanted[name], name)
        if name in new:
            config = merged_config(old, mine, present := parse_config(new[name], name), modules)
            if config != mine:  # or else it keeps its comments
                wanted[name] = new[name] if config == present else layout.encode_config(name, config)
        elif mine == old:
            del wanted[name]
    return wanted
