"""The configs and scripts of a bundle's folder, and what a trained bundle takes from its base.

A trained bundle owns its weights, its label table, and the `base` and `settings` in `configs/trained.json`. Its other
configs are written from the base's, since MONAI's tools need them whole, and its `scripts` only points to the base's.
`origin` in that file is what was written, by which a user's edits are told from it.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from brainbundles import __version__
from brainbundles.bundle.finding import TRAINED, shipped_bundles
from brainbundles.bundle.settings import RUN_IDS, parse_config, read_config
from brainbundles.errors import UsageError

Files = dict[str, bytes]  # by their paths within the bundle
FORMAT_VERSION = 1
INFERENCE, TRAINING, METADATA = "configs/inference.json", "configs/train.yaml", "configs/metadata.json"
DESCRIPTION, PACKAGE = TRAINED.as_posix(), "scripts/__init__.py"
_LINK = """

# Scripts that are not in this folder are those of the installed {0}.
from brainbundles.bundle.finding import shipped_bundles as _shipped_bundles

__path__.append(str(_shipped_bundles()["{0}"] / "scripts"))
"""


def read_files(root: Path) -> Files:
    """All in `configs/` and `scripts/`, but for hidden files and caches."""
    files = {}
    for path in sorted([*root.glob("configs/**/*"), *root.glob("scripts/**/*")]):
        name = path.relative_to(root).as_posix()
        if path.is_file() and "/." not in name and "/__pycache__/" not in name:
            with suppress(FileNotFoundError):  # another process is bringing the folder up to date
                files[name] = path.read_bytes()
    return files


def read_description(root: Path) -> dict[str, Any]:
    """`configs/trained.json`, or nothing. Its `base` is None if the folder holds all its code."""
    description = read_config(root / TRAINED) if (root / TRAINED).is_file() else {}
    if description.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise UsageError(f"{root}: this bundle needs a newer brainbundles")
    if (base := description.get("base")) and base not in shipped_bundles():
        raise UsageError(f"{root} was trained from '{base}', which this brainbundles lacks; install one that has it")
    return description


def is_config(name: str) -> bool:
    return name.startswith("configs/") and name.endswith((".json", ".yaml", ".yml"))


def checksum(content: bytes) -> str:
    """It is the same after Windows or git has changed the ends of the lines."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def origin_of(files: Files) -> dict[str, Any]:
    """The content of each config, and the checksum of each other file."""
    return {name: parse_config(each, name) if is_config(name) else checksum(each) for name, each in files.items()}


def encode_config(name: str, config: Mapping[str, Any]) -> bytes:
    if name.endswith(".json"):
        return (json.dumps(config, indent=4) + "\n").encode()
    return yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=120).encode()


def with_settings(files: Files, settings: Mapping[str, Any]) -> Files:
    """`files`, in whose inference the ids of `settings` have these values. So they have where training shares them."""
    configs = {name: parse_config(files[name], name) for name in (INFERENCE, TRAINING)}
    shipped, changed = configs[INFERENCE], {}
    for name, config in configs.items():
        shared = {
            key: value for key, value in settings.items() if key in shipped and config.get(key, ()) == shipped[key]
        }
        if config | shared != config:
            changed[name] = encode_config(name, config | shared)
    return files | changed


def settings_of(inference: Mapping[str, Any], origin: Mapping[str, Any]) -> dict[str, Any]:
    """The plain values that differ from the base's, and those that the weights hold for: its defaults may change."""
    return {
        key: value
        for key, value in inference.items()
        if key in origin[INFERENCE] and key not in RUN_IDS and not set(str(value)) & set("{$@%")
        if key in origin[TRAINING] or value != origin[INFERENCE][key]
    }


def link_to(base: str) -> bytes:
    return _LINK.format(base).encode()


def taken_from(base: str, settings: Mapping[str, Any]) -> Files:
    """What a bundle that was trained with `settings` gets from the shipped bundle `base`."""
    files = read_files(shipped_bundles()[base])
    configs = {name: content for name, content in files.items() if name.startswith("configs/")}
    return with_settings(configs, settings) | {PACKAGE: files[PACKAGE] + link_to(base)}


def state_of(base: str, settings: Mapping[str, Any]) -> str:
    """It changes whenever `taken_from` does, and is quicker."""
    root = shipped_bundles()[base]
    sources = [path.read_bytes() for path in (*sorted(root.glob("configs/*")), root / PACKAGE) if path.is_file()]
    return checksum(b"".join([json.dumps([__version__, settings]).encode(), *sources]))


def describe(base: str | None, settings: Mapping[str, Any]) -> Files:
    """`configs/trained.json`. Its last line is not for reading."""
    description = {"format_version": FORMAT_VERSION, "base": base, "settings": settings}
    if base:
        description |= {"state": state_of(base, settings), "origin": origin_of(taken_from(base, settings))}
    lines = ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in description.items())
    return {DESCRIPTION: f"{{\n{lines}\n}}\n".encode()}


def with_all_code(root: Path) -> Files:
    """The configs and scripts of the bundle at `root`, such that it needs no base."""
    files, description = read_files(root), read_description(root)
    if not (base := description.get("base")):
        return files
    scripts = {name: each for name, each in read_files(shipped_bundles()[base]).items() if name.startswith("scripts/")}
    unlinked = {PACKAGE: files[PACKAGE].replace(b"\r\n", b"\n").replace(link_to(base), b"")}
    return scripts | files | unlinked | describe(None, description["settings"])


def own_name(method: str, folder: str) -> str:
    """What a bundle that was trained from `method` into `folder` is called. Its results' files carry that name."""
    words = "".join(each if each.isalnum() else " " for each in folder).split()
    plain, taken = "".join(words).lower(), {name.replace("_", "").lower() for name in (method, *shipped_bundles())}
    if not plain or plain in taken:
        return f"{method}_trained"
    return "_".join(words if method.replace("_", "").lower() in plain else [method, *words])
