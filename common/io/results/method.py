"""The settings of a result, as the config that builds its writer has them."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...bundle.monai_command import typed_changes
from ...bundle.settings import RUN_IDS, references

_AFTER_LABELS = ("measuring", "cohort")
_NO_SETTINGS = RUN_IDS | {"imports", "initialize", "run", "finalize", "bundle_root", *_AFTER_LABELS}


def config_settings(listed: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that the labels depend on, and those that only `measuring` uses.

    Unless they are `listed`, a setting is each top-level id that is not computed, and the id `sha256`, under which a
    config may compute the checksums of further files. What else an overlay or option changed is under "changes".
    """
    from monai.bundle import ConfigParser  # here, so that the command can refuse wrong usage without torch

    from ...bundle.sharing import caller

    parser = caller(ConfigParser) or ConfigParser({})
    config = parser.get()
    later = {name: _reached(config, [name]) for name in _AFTER_LABELS}
    steps = [item for name, item in config.get("evaluator", {}).items() if name not in _AFTER_LABELS]
    unused = set().union(*later.values()) - _reached(config, references(steps))
    if listed is None:
        names = [name for name in config if name not in _NO_SETTINGS and not name.startswith("_")]
        listed = {
            name: parser.get_parsed_content(name) for name in names if _is_given(config[name]) or name == "sha256"
        }
    changes = {key: x for key, x in (vars(parser).get("changes") or typed_changes()).items() if key not in listed}

    def among(ids: set[str]) -> dict[str, Any]:
        changed = {key: x for key, x in changes.items() if key.lstrip("+").partition("::")[0] in ids}
        return {key: x for key, x in listed.items() if key in ids} | ({"changes": changed} if changed else {})

    return among({*config, *listed, *changes} - unused), among(later["measuring"] & unused)


def _is_given(item: Any) -> bool:
    """Whether it holds no expression, reference or object. `as_plain_data` hides given values in functions."""
    return not re.search(r'"[$@]|"_target_": "', json.dumps(item, default=lambda _: None))


def _reached(config: Mapping[str, Any], names: Iterable[str]) -> set[str]:
    """`names`, and the top-level ids that they refer to, directly or not."""
    reached, waiting = set(), set(names)
    while waiting:
        reached |= waiting
        waiting = {other for name in waiting for other in references(config.get(name))} - reached
    return reached
