"""The folder that a training fills with weights."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from brainbundles.assets import find_label_table
from brainbundles.bundle import find_bundle
from brainbundles.bundle.finding import name_channels, read_metadata, shipped_bundles
from brainbundles.bundle.settings import RUN_IDS, parse_config, read_config
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.tables.rows import format_table
from brainbundles.levels import at_level
from brainbundles.networks.weights import check_unfinished

from . import layout
from .layout import DESCRIPTION, INFERENCE, METADATA, Files
from .updating import replace_files

OWN_TABLE = "labels.tsv"
_COLUMNS = ("index", "name", "color", "tissue", "group", "parcel")
_CARD = """# {name}

These weights come from `brainbundles train` on their owner's data. The model card of {trained_from} describes the
method; its figures do not hold for them.
"""


def begin_training(
    root: Path, folder: Path, settings: Mapping[str, Any], table: LabelTable | None = None, name: str = ""
) -> None:
    """Makes `folder` a bundle without weights, with the method of `root`, but for `settings` and the labels of `table`.

    A folder that holds a checkpoint of the same training is left as it is. Under `torchrun`, every process may do this
    at once. `name` stands in for the folder's own in the new bundle's name.
    """
    if any(folder.resolve().is_relative_to(kept) for kept in (root, *shipped_bundles().values())):
        raise UsageError(f"{folder} is or lies in a bundle that training must not change; name a new folder")
    held = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if any("/." not in f"/{each}" and not each.startswith("cache/") for each in held) and not _is_begun(folder):
        raise UsageError(f"{folder} is not empty, and no training was begun in it; name a new folder")

    shipped = read_config(root / INFERENCE)
    given = {key: value for key, value in settings.items() if key in shipped and key not in RUN_IDS}
    if table:  # the user's structures need not touch each other
        given |= {"labels": OWN_TABLE} | dict.fromkeys(shipped.keys() & {"largest_component"}, False)
    files = _files(root, given, table, name or folder.resolve().name)
    if (folder / "checkpoint.pt").exists():
        _check_same(folder, files, given.keys() & read_config(root / layout.TRAINING) | {"labels"})
    else:
        check_unfinished(folder)
        _write(root, folder, files)


def _is_begun(folder: Path) -> bool:
    return (folder / DESCRIPTION).is_file() or (
        (folder / METADATA).is_file() and "trained_from" in read_metadata(folder)
    )


def _files(root: Path, given: Mapping[str, Any], table: LabelTable | None, folder_name: str) -> Files:
    base = root.name if root in shipped_bundles().values() else layout.read_description(root).get("base")
    source = layout.taken_from(root.name, {}) if root in shipped_bundles().values() else layout.read_files(root)
    files = layout.with_settings(source, given)
    inference, metadata = parse_config(files[INFERENCE], INFERENCE), read_metadata(root)
    method = metadata.setdefault("trained_from", f"{metadata['name']} {metadata['version']}").rpartition(" ")[0]
    metadata["name"] = layout.own_name(method, folder_name)
    metadata.pop("eval_metrics", None)
    if table:
        rows = [[getattr(label, column) for column in _COLUMNS] for label in table]
        files[f"configs/{OWN_TABLE}"] = format_table(_COLUMNS, rows).encode()
    if "level" in inference and "labels" in inference:
        table = at_level(
            table or find_label_table(root, inference["labels"]), inference["level"], inference["merge_sides"]
        )
    files[METADATA] = layout.encode_config(METADATA, name_channels(metadata, table) if table else metadata)
    origin = layout.origin_of(layout.taken_from(base, {}) if base else source)
    return files | layout.describe(base, layout.settings_of(inference, origin))


def _check_same(folder: Path, files: Files, keys: set[str]) -> None:
    begun = layout.with_all_code(find_bundle(folder))

    def training(files: Files) -> list[Any]:
        method = parse_config(files[METADATA], METADATA)["trained_from"].rpartition(" ")[0]
        inference = parse_config(files[INFERENCE], INFERENCE)
        return [method, [inference.get(key) for key in keys], files.get(f"configs/{OWN_TABLE}", b"").splitlines()]

    if training(begun) != training(files):
        raise UsageError(f"{folder} holds a training with other labels or settings; name a new folder")
    if any(begun.get(name) != files[name] for name in files if name.endswith(".py") and name != layout.PACKAGE):
        raise UsageError(f"{folder} holds a training that was begun with other scripts; name a new folder")


def _write(root: Path, folder: Path, files: Files) -> None:
    earlier = layout.read_files(folder)
    if earlier.items() - files.items():  # from a training that never got as far as a checkpoint
        replace_files(folder, earlier, files)
    card = _CARD.format(**parse_config(files[METADATA], METADATA)).encode()
    papers = [path for path in (*root.glob("docs/*"), *root.glob("LICENSE")) if path.is_file()]
    docs = {path.relative_to(root).as_posix(): path.read_bytes() for path in papers} | {"docs/README.md": card}
    # The description comes first, since it marks the folder as a training's.
    for name, content in ({DESCRIPTION: b""} | files | docs).items():
        if name in files or not (folder / name).exists():
            write_if_changed(folder / name, content)
