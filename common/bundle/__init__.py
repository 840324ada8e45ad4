"""Finding a bundle, opening its configs, and their settings. Only `open_bundle` and `run_config` import torch."""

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
from .settings import as_plain_data, method_changes, read_config, suggestion, typed_settings

if TYPE_CHECKING:
    from monai.bundle import ConfigParser

COMMON = Path(__file__).resolve().parents[1]
METADATA = Path("configs", "metadata.json")
_CONFIG_SUFFIXES = (".json", ".yaml", ".yml")
_imported_scripts: dict[Path, dict[str, ModuleType]] = {}


def shipped_bundles() -> dict[str, Path]:
    """The folder of each bundle that came with this code, by name."""
    if (COMMON.parent / METADATA).is_file():  # this is the copy of common/ inside a packed bundle
        return {read_metadata(COMMON.parent)["name"]: COMMON.parent}
    folder = COMMON / "bundles" if (COMMON / "bundles").is_dir() else COMMON.parent / "bundles"
    return {root.name: root for root in sorted(folder.glob("*")) if (root / METADATA).is_file()}


def find_bundle(name_or_path: str | PathLike[str]) -> Path:
    """The absolute folder of a shipped bundle, or of any bundle by its path. `slant` is ours, `./slant` a folder."""
    shipped = shipped_bundles()
    if isinstance(name_or_path, str) and name_or_path in shipped:
        return shipped[name_or_path]
    folder = Path(name_or_path).expanduser()
    if (folder / METADATA).is_file():
        return folder.resolve()
    if folder.is_dir():
        raise UsageError(f"{folder} is not a bundle: it has no {METADATA}; {suggestion(folder.name, shipped)}")
    raise UsageError(f"there is no bundle '{name_or_path}'; {suggestion(str(name_or_path), shipped)}")


def read_metadata(root: Path) -> dict[str, Any]:
    """The metadata of the bundle in the folder `root`. Its `name` and `version` are fit for a file name."""
    metadata = read_config(root / METADATA)
    for key in ("name", "version"):
        if not isinstance(metadata.get(key), str) or not re.fullmatch(r"[^\W_][\w .+-]*", metadata[key]):
            raise UsageError(f"{root / METADATA}: '{key}' must be a text of letters, digits and any of _ . + -")
    return metadata


def check_channels(root: Path) -> None:
    """Warns of metadata whose channels are miscounted. The bundle still runs, but other tools would misread it."""
    for side in ("inputs", "outputs"):
        for key, item in read_metadata(root).get("network_data_format", {}).get(side, {}).items():
            named = len(item.get("channel_def") or ()) if isinstance(item, dict) else 0
            if named and named != item.get("num_channels", named):
                cause = f"{side}.{key} has num_channels {item['num_channels']}, but its channel_def names {named}"
                print(f"warning: {root / METADATA}: {cause}; make them agree", file=sys.stderr)


def find_config(root: Path, name_or_path: str | PathLike[str]) -> Path:
    """A config of the bundle by its file name or stem, or any config by its path."""
    own = [path for path in sorted((root / "configs").iterdir()) if path.suffix in _CONFIG_SUFFIXES]
    own.remove(root / METADATA)
    for path in own:
        if name_or_path in (path.name, path.stem):
            return path
    path = Path(name_or_path)
    if not path.is_file():
        raise UsageError(f"{root.name} has no config '{path}'; {suggestion(path.stem, {p.stem for p in own})}")
    return path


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
    if isinstance(declared := parser.get("writer::settings"), dict):
        # A rerun must not skip a scan after a change that the config does not list among its settings.
        changes = {key: value for key, value in method_changes(paths[1:], settings).items() if key not in declared}
        if changes:
            declared["changes"] = {"_target_": lambda: changes}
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
