"""Make `python -m monai.bundle run` behave like `brainbundles run`. In any other program this module does nothing.

That command reads each argument as a Python literal, so that `1_000` becomes a number, `a,b` a tuple and `scan#2`
the word `scan`. What was typed is still in `sys.argv`.
"""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from ..errors import UsageError
from .failures import report_error, user_error
from .finding import IS_PACKED, METADATA, shipped_bundles
from .settings import method_changes, read_config, suggestion

_OWN_FILES = ("config_file", "meta_file", "logging_file", "args_file", "properties_path")
_OWN_OPTIONS = (
    *_OWN_FILES,
    "bundle_root",
    "run_id",
    "init_id",
    "final_id",
    "tracking",
    "workflow_name",
    "workflow_type",
)


def _is_running() -> bool:
    spec = getattr(sys.modules.get("__main__"), "__spec__", None)
    return spec is not None and spec.name == "monai.bundle.__main__" and sys.argv[1:2] == ["run"]


def typed_options() -> dict[str, str]:
    """The options of the command as they were typed, by config id."""
    if not _is_running():
        return {}
    options = {}
    for word, following in zip(sys.argv[2:], [*sys.argv[3:], "--"], strict=False):
        if word.startswith("--"):
            key, equals, text = word[2:].partition("=")
            options[key.replace("-", "_")] = text if equals else "True" if following.startswith("--") else following
    return options


def _config_files() -> list[Path]:
    from fire.parser import DefaultParseValue

    if not (typed := typed_options().get("config_file")):
        return []
    files = DefaultParseValue(typed)
    return [Path(file) for file in (files if isinstance(files, list | tuple) else [typed])]


def check_typed() -> tuple[list[Path], dict[str, Any]]:
    """The command's config files and options. It refuses an unknown id, and a `false` that MONAI takes for true."""
    if not (typed := typed_options()):
        return [], {}
    from fire.parser import DefaultParseValue

    options = {key: DefaultParseValue(text) for key, text in typed.items() if key not in _OWN_OPTIONS}
    paths = _config_files()
    config = {key: value for path in paths for key, value in read_config(path).items()}
    for key, value in options.items():
        if key != "overwrite" and isinstance(config.get(key), bool) and value in ("true", "false"):
            raise UsageError(f"MONAI takes --{key} {value} for text; write --{key} {value.title()}")
        is_used = key in config or re.search("::|#", key) or re.search(rf"[@%]{re.escape(key)}\b", f"{config} {typed}")
        if config and not is_used:
            raise UsageError(f"the config has no id '{key}'; {suggestion(key, config)}")
    return paths, options


def typed_changes() -> dict[str, Any]:
    """What the command's overlays and options change in the method, as `settings.method_changes` gives it."""
    if not typed_options():
        return {}
    paths, options = check_typed()
    return method_changes(paths[1:], options)


def as_texts(key: str, value: Any) -> list[str]:
    """The paths or names that the config id `key` holds, whatever the command has made of them."""
    typed = typed_options().get(key)
    if typed is not None and value is not True:
        if os.path.lexists(typed):
            return [typed]
        # Anything else is meant as a list, a quoted text, an expression, a reference or a macro.
        if not typed.startswith(tuple("[(\"'$@%")):
            parts = typed.split(",")
            is_list = key == "participant_label" or (key == "input" and any(map(os.path.lexists, parts)))
            return [part for part in parts if part] if is_list else [typed]
    values = [] if value is None else value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    for item in values:
        if not isinstance(item, str | os.PathLike):
            raise UsageError(f"{key} must be text, not {item!r}; give it a value, in quotes if it looks like a number")
    return [os.fspath(item) for item in values]


def take_charge() -> None:
    """Before the command does any work: bring its bundle up to date, check its options, and shorten its errors."""
    if not _is_running():
        return
    shorten_errors()
    try:
        paths = [path.resolve() for path in _config_files()]
        if paths and ((root := paths[0].parent.parent) / METADATA).is_file():
            if not IS_PACKED and root not in shipped_bundles().values():
                from ..trained.updating import restart_if_outdated

                restart_if_outdated(root, paths)
            check_typed()
    except UsageError as error:  # MONAI would wrap even SystemExit, since this runs within an import
        os._exit(report_error(error))


def shorten_errors() -> None:
    """End the command with one line and the right exit status on an error that the user can put right."""
    show_traceback = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if user_error(error):
            sys.exit(report_error(error))
        show_traceback(kind, error, trace)

    sys.excepthook = hook
