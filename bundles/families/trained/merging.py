"""Carry what a user has changed in a config over to a newer version of it."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from brainbundles.bundle.settings import FROM_INFERENCE

from .renaming import MOVED

_ABSENT: Any = object()
_RENAMED = {old.rpartition(".")[2]: new.rpartition(".")[2] for each in MOVED.values() for old, new in each.items()}


def merged_config(old: dict[str, Any], mine: dict[str, Any], new: dict[str, Any], own: Collection[str]) -> Any:
    """`new`, with all that `mine` has changed in `old`.

    `own` are the user's modules, such as `scripts.network`. What they build keeps the arguments that they know.
    """
    config = _merged(old, mine, new, own)
    while needed := {key: mine[key] for key in mine if key not in config and f"@{key}" in str(config)}:
        config |= needed
    return config


def _merged(old: Any, mine: Any, new: Any, own: Collection[str]) -> Any:
    if _is_own(mine, own):
        return mine
    if new == FROM_INFERENCE:
        return new if mine == old else mine
    if all(isinstance(each, dict) for each in (old, mine, new)) and old.get("_target_") == mine.get("_target_"):
        sides = {key: [each.get(key, _ABSENT) for each in (old, mine, new)] for key in (*new, *mine)}
        items = {key: _merged(was, has, gets, own) for key, (was, has, gets) in sides.items()}
        return {key: value for key, value in items.items() if value is not _ABSENT}
    if all(map(_is_steps, (old, mine, new))):
        return _merged_steps(_by_name(old), _by_name(mine), _by_name(new), own)
    return new if mine == old else mine


def _merged_steps(old: dict[str, Any], mine: dict[str, Any], new: dict[str, Any], own: Collection[str]) -> list[Any]:
    """A step that the user has added stays behind the one that it followed."""
    reordered = [name for name in mine if name in old] != [name for name in old if name in mine]
    if reordered or any(mine.get(name) != old[name] or _is_own(old[name], own) for name in old.keys() - new.keys()):
        return list(mine.values())  # both sides have changed one place, and a blend would be neither's method
    steps = _merged(old, mine, new, own)
    order, place = [name for name in new if name in steps], 0
    for name in filter(steps.__contains__, mine):
        if name not in order:
            order.insert(place, name)
        place = order.index(name) + 1
    return [steps[name] for name in order]


def _is_own(item: Any, own: Collection[str]) -> bool:
    return isinstance(item, dict) and str(item.get("_target_")).rpartition(".")[0] in own


def _is_steps(item: Any) -> bool:
    return isinstance(item, list) and all(isinstance(step, dict) and "_target_" in step for step in item)


def _by_name(steps: list[dict[str, Any]]) -> dict[str, Any]:
    """By their classes' present names, which outlast a move. Steps in a plain `Compose` count as the list's own."""
    named, seen = {}, Counter[str]()
    for step in steps:
        is_plain = step["_target_"] == "Compose" and len(step) == 2 and _is_steps(step.get("transforms"))
        for each in _by_name(step["transforms"]).values() if is_plain else [step]:
            name = str(each["_target_"]).rpartition(".")[2]
            name = _RENAMED.get(name, name)
            seen[name] += 1
            named[f"{name} {seen[name]}"] = each
    return named
