"""Settings that override a config: checked against it, typed after their defaults, and kept as plain data."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from ..errors import UsageError

# These say what to run on and where, not how, so a result does not depend on them. Weights go by their checksum.
RUN_IDS = frozenset(
    [
        "input",
        "dataset_dir",
        "dataset",
        "contrast",
        "dicom_seg",
        "output_dir",
        "overwrite",
        "participant_label",
        "jobs",
        "scheduler",
        "checkpoint",
        "device",
        "device_name",
    ]
)
FROM_INFERENCE = {"_target_": "brainbundles.bundle.sharing.from_inference"}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that refuses `word`: the nearest known word, or else all of them."""
    known = sorted(known)
    if near := get_close_matches(word.lower(), known, n=1):
        return f"did you mean '{near[0]}'?"
    return f"choose from {', '.join(known)}" if known else "there is none to choose from"


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """`["KEY=VALUE", ...]` as a dictionary of text."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not key or not equals:
            raise UsageError(f"--set takes KEY=VALUE, not '{assignment}'")
        settings[key] = value
    return settings


def read_config(path: Path) -> dict[str, Any]:
    """One JSON or YAML config, without importing MONAI. It comes with the items that it takes `FROM_INFERENCE`."""
    try:
        config = parse_config(path.read_bytes(), str(path))
    except OSError as error:
        raise UsageError(f"{path}: cannot be read as a config: {error.strerror}") from error
    taken = {key for key, item in config.items() if item == FROM_INFERENCE}
    inference = read_config(path.with_name("inference.json")) if taken else {}
    while taken := taken & inference.keys():
        config |= {key: inference[key] for key in taken}
        taken = {name for key in taken for name in references(inference[key])} - config.keys()
    return config


def references(item: Any) -> list[str]:
    """The top-level ids that a config's item names."""
    return re.findall(r"@(\w+)", json.dumps(item, default=str))


def parse_config(content: bytes, path: str) -> dict[str, Any]:
    try:
        config = json.loads(content) if path.lower().endswith(".json") else yaml.safe_load(content)
    except (ValueError, yaml.YAMLError) as error:
        raise UsageError(f"{path}: cannot be read as a config: {' '.join(str(error).split())}") from error
    if not isinstance(config, dict):
        raise UsageError(f"{path}: a config must map ids to values")
    return {str(key): value for key, value in config.items()}


def typed_settings(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with each text read as the type of its default in `config`. Unknown ids are refused."""
    typed = {}
    for key, value in settings.items():
        default = _default(config, key)
        if isinstance(default, str) and default[:1] == "@" and default[1:] in config:
            default = config[default[1:]]
        typed[key] = _typed(key, value, default) if isinstance(value, str) else value
    return typed


def _default(config: Any, key: str) -> Any:
    for part in key.replace("#", "::").split("::"):
        if isinstance(config, list):
            config = {str(position): item for position, item in enumerate(config)}
        known = [name for name in config if not str(name).startswith("_")] if isinstance(config, Mapping) else []
        if part not in known:
            raise UsageError(f"unknown setting '{key}'; {suggestion(part, map(str, known))}")
        config = config[part]
    return config


def _typed(key: str, text: str, default: Any) -> Any:
    if isinstance(default, bool):
        if text.lower() not in _TRUTH:
            raise UsageError(f"setting '{key}' takes true or false, not '{text}'")
        return _TRUTH[text.lower()]
    if isinstance(default, int | float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := type(default)(text)):
                return number
        raise UsageError(f"setting '{key}' takes a {'whole ' * isinstance(default, int)}number, not '{text}'")
    if isinstance(default, list):
        return _typed_list(key, text, default)
    is_computed = not isinstance(default, str) or default.startswith(("$", "@", "%"))
    if is_computed and key not in RUN_IDS and not key.endswith("_dir"):
        with suppress(ValueError):
            return json.loads(text)
    return text


def _typed_list(key: str, text: str, default: list[Any]) -> list[Any]:
    if default and all(type(item) in (int, float) for item in default):
        example = next((item for item in default if isinstance(item, float)), default[0])
        return [_typed(key, part.strip(), example) for part in text.strip("[]() ").split(",")]
    with suppress(ValueError):
        if isinstance(items := json.loads(text), list):
            return items
    return [text]


def as_plain_data(value: Any) -> Any:
    """A config item that MONAI resolves to `value` itself, with paths as text.

    MONAI would run `$x`, follow `@x` and `%x`, build a dictionary that has a `_target_`, and turn `#` into `::`.
    It does not look into a function, so such values are hidden in one.
    """
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, list | tuple):
        return [as_plain_data(item) for item in value]
    if isinstance(value, dict) and "_target_" not in value:
        return {key: as_plain_data(item) for key, item in value.items()}
    if isinstance(value, dict) or (isinstance(value, str) and set(value) & set("$@%#")):
        return {"_target_": lambda: value}
    return value


def method_changes(overlays: Sequence[Path], settings: Mapping[str, Any]) -> dict[str, Any]:
    """All that overlays and settings change in a config and that can change its results."""
    changes = {key: value for path in overlays for key, value in read_config(path).items()} | dict(settings)
    return {key.replace("#", "::"): value for key, value in changes.items() if key not in RUN_IDS}
