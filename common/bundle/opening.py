"""Opening a bundle's configs, with its own `scripts` in place."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import module_from_spec, spec_from_file_location
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from .failures import unwrapped_errors
from .finding import find_bundle, find_config, read_metadata
from .settings import as_plain_data, method_changes, read_config, typed_settings

if TYPE_CHECKING:
    from monai.bundle import ConfigParser

_imported_scripts: dict[Path, dict[str, ModuleType]] = {}


def _take_scripts() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "scripts"}


@contextmanager
def bundle_scripts(root: Path) -> Iterator[None]:
    """Let `scripts` name the package of the bundle in `root`, and afterwards whatever it named before.

    The name belongs to the whole process, so two threads cannot have different bundles open at once.
    """
    source = root.resolve() / "scripts" / "__init__.py"
    current = getattr(sys.modules.get("scripts"), "__file__", None)
    if not source.is_file() or (current and Path(current).resolve() == source):
        yield
        return
    previous = _take_scripts()
    sys.path.append(str(root))  # for child processes, such as a data loader's
    try:
        if source in _imported_scripts:
            sys.modules.update(_imported_scripts[source])
        else:
            spec = spec_from_file_location("scripts", source)
            assert spec and spec.loader
            sys.modules["scripts"] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules["scripts"])
        try:
            yield
        finally:
            _imported_scripts[source] = _take_scripts()
    finally:
        _take_scripts()
        sys.modules.update(previous)
        sys.path.remove(str(root))


@contextmanager
def open_bundle(
    name_or_path: str | PathLike[str],
    configs: Sequence[str | PathLike[str]] = ("inference.json",),
    settings: Mapping[str, Any] | None = None,
) -> Iterator["ConfigParser"]:
    """The parser of a bundle's config. Resolve and use its items inside the `with` block.

    `configs` are the config and then its overlays. `settings` override ids (`a::b` for a nested one) and are never
    interpreted: text is only read as the type of its default.
    """
    root = find_bundle(name_or_path)
    metadata = read_metadata(root)
    paths = [find_config(root, config) for config in configs]
    contents = [read_config(path) for path in paths]
    settings = settings or {}
    # Refuse what can be refused before the slow import. An overlay may add nested ids, so then those must wait.
    early = {key: value for key, value in settings.items() if len(paths) == 1 or not re.search("::|#", key)}
    typed_settings({key.lstrip("+"): value for content in contents for key, value in content.items()}, early)

    from monai.bundle import ConfigParser
    from monai.bundle.utils import merge_kv

    parser = ConfigParser({"_meta_": metadata})
    for path, content in zip(paths, contents, strict=True):
        for key, value in content.items():
            try:
                merge_kv(parser, key, value)
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise UsageError(f"{path}: '{key}' does not fit the config that it overlays") from error
    settings = typed_settings(parser.get(), settings)
    parser.update({key: as_plain_data(value) for key, value in settings.items()})
    vars(parser)["changes"] = method_changes(paths[1:], settings)  # A result's record lists them.
    with bundle_scripts(root), unwrapped_errors():
        yield parser


def run_config(
    name_or_path: str | PathLike[str], configs: Sequence[str | PathLike[str]], settings: Mapping[str, Any]
) -> None:
    """Run `initialize`, `run` and `finalize` as `python -m monai.bundle run` does. See `open_bundle`."""
    with open_bundle(name_or_path, configs, settings) as parser:
        if "run" not in parser:
            raise UsageError(f"{configs[0]} has no id 'run', so there is nothing to run")
        for stage in ("initialize", "run", "finalize"):
            if stage in parser:
                parser.get_parsed_content(stage)
