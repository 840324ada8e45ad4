"""A user's copy of a bundle, which training fills with weights."""

import math
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from ..assets import find_label_table
from ..bundle import find_bundle
from ..bundle.finding import METADATA, check_channels, find_config, read_metadata, shipped_bundles
from ..bundle.opening import run_config
from ..bundle.settings import RUN_IDS, parse_assignments, read_config, typed_settings
from ..core.label_table import LabelTable
from ..core.levels import at_level
from ..errors import UsageError
from ..io.atomic import write_if_changed
from ..io.checksums import file_checksum
from ..io.results.output_folder import check_output_folder
from ..io.results.record import encode_json
from ..io.tables.rows import format_table, read_label_table

OWN_TABLE = "labels.tsv"
_MARK, _CONFIG_MARK = "trained_from", "trained_from_config"


def train_copy(
    bundle: str,
    data_dir: Path,
    output_dir: Path,
    labels: Path | None = None,
    fine_tune: bool = False,
    steps: int | None = None,
    assignments: Sequence[str] = (),
    overlays: Sequence[str] = (),
) -> Path:
    """What `brainbundles train` does: copies `bundle` to `output_dir` and trains it there. Returns that folder."""
    root, folder = find_bundle(bundle), check_output_folder(output_dir)
    if not data_dir.is_dir():
        raise UsageError(f"{data_dir}: no such folder; name the folder of training data")
    if is_older := (folder / "checkpoint.pt").exists() and _is_older_copy(root, folder):
        check_destination(root, folder)
        cause = f"was begun with other scripts or configs than {root} has now, and goes on with its own"
        print(f"warning: {folder} {cause}; to train with the new ones, name a new folder", file=sys.stderr)
        root = folder  # the checkpoint fits the configs and scripts that it was begun with
    defaults = read_config(find_config(root, "train"))
    paths = [find_config(root, overlay) for overlay in overlays]
    changes = {key: value for path in paths for key, value in read_config(path).items()}
    settings: dict[str, Any] = typed_settings(defaults | changes, parse_assignments(assignments))
    if any(key.startswith(("network_def", "preprocessing", "tiling")) for key in settings):
        raise UsageError(
            "inference would miss a nested setting of the method; edit both configs in a copy of the bundle"
        )
    table = read_label_table(labels) if labels else None
    if table and "labels" not in defaults:
        raise UsageError(f"{root.name} has fixed labels; leave out --labels")
    if table and "level" in defaults:  # the user's labels as they are, unless a level is asked for
        as_given = {"level": "structures", "merge_sides": False}
        settings = {key: value for key, value in as_given.items() if key not in changes} | settings
    if (steps and "steps" not in defaults) or (fine_tune and "initial_weights" not in defaults):
        raise UsageError(f"{root.name} is fitted in one pass; leave out --steps and --fine-tune")
    if is_older:
        _check_resumed(folder, _config_files(root, changes | settings, table))
    elif int(os.environ.get("RANK", 0)) == 0:  # under torchrun, one process lays out the folder
        check_destination(root, folder)
        copy_bundle(root, folder, changes | settings, table)
        check_channels(folder)

    settings |= {"data_dir": data_dir, "output_dir": folder}
    if labels:
        settings["labels"] = labels.resolve()
    if steps:
        settings["steps"] = steps
    if fine_tune:
        settings["initial_weights"] = root / "models" / "model.pt"
        if labels:
            settings["same_labels"] = False
    run_config(root, ["train", *paths], settings)
    return folder


def check_destination(root: Path, folder: Path) -> None:
    """Refuses a `folder` in which training would replace anything but its own earlier work."""
    if any(folder.resolve().is_relative_to(kept) for kept in (root, *shipped_bundles().values())):
        raise UsageError(f"{folder} is or lies in a bundle that training must not change; name a new folder")
    resumed = (folder / METADATA).is_file() and _MARK in read_metadata(folder)
    if not resumed and any(not entry.name.startswith(".") for entry in folder.glob("*")):
        raise UsageError(f"{folder} is not empty, and no training was begun in it; name a new folder")


def _is_older_copy(root: Path, folder: Path) -> bool:
    """Whether `folder` was copied from the bundle at `root` when that had another inference config or other scripts."""
    metadata = read_metadata(folder) if (folder / METADATA).is_file() else {}
    is_copy = str(metadata.get(_MARK)).rpartition(" ")[0] == read_metadata(root)["name"]
    edited = any(_differs(folder / each.relative_to(root), each.read_bytes()) for each in root.glob("scripts/**/*.py"))
    return is_copy and (edited or metadata.get(_CONFIG_MARK) != file_checksum(root / "configs" / "inference.json"))


def _config_files(root: Path, settings: Mapping[str, Any], table: LabelTable | None) -> dict[str, bytes]:
    """Those files of `configs/` that differ in a copy whose inference uses `settings` and `table`."""
    metadata = read_metadata(root)
    metadata[_MARK] = f"{metadata['name']} {metadata['version']}"
    metadata[_CONFIG_MARK] = file_checksum(root / "configs" / "inference.json")
    metadata.pop("eval_metrics", None)
    shipped = read_config(root / "configs" / "inference.json")
    inference = shipped | {key: value for key, value in settings.items() if key in shipped and key not in RUN_IDS}
    files = {}
    if table:
        inference["labels"] = OWN_TABLE
        if "largest_component" in inference:  # the user's structures need not touch each other
            inference["largest_component"] = False
        rows = [(label.index, label.name, label.color, label.tissue, label.group, label.parcel) for label in table]
        files[OWN_TABLE] = format_table(("index", "name", "color", "tissue", "group", "parcel"), rows).encode()
    if "level" in inference and "labels" in inference:
        table = table or find_label_table(root, inference["labels"])
        table = at_level(table, inference["level"], inference["merge_sides"])
    if table:
        _name_channels(metadata, table)
    files = {METADATA.name: encode_json(metadata), "inference.json": encode_json(inference)} | files

    changed = {
        key: value
        for key, value in inference.items()
        if key not in RUN_IDS and value != shipped.get(key) and not isinstance(value, dict)
    }
    files["train.yaml"] = with_values((root / "configs" / "train.yaml").read_text("utf-8"), changed).encode()
    return files


def _check_resumed(folder: Path, files: Mapping[str, bytes]) -> None:
    if any(_differs(folder / "configs" / name, files[name]) for name in ("inference.json", OWN_TABLE) if name in files):
        raise UsageError(f"{folder} holds a training with other labels or settings; name a new folder")


def copy_bundle(root: Path, folder: Path, settings: Mapping[str, Any], table: LabelTable | None) -> None:
    """Makes `folder` a copy of the bundle at `root`, without weights, whose inference uses `settings` and `table`.

    Scripts and configs that are there already are replaced, since those of `root` make the weights. Docs are kept.
    """
    files = _config_files(root, settings, table)
    if (folder / "checkpoint.pt").exists():
        _check_resumed(folder, files)
    for name, content in files.items():
        write_if_changed(folder / "configs" / name, content)
    for source in (*root.glob("configs/*"), *root.glob("scripts/**/*.py"), *root.glob("docs/*"), *root.glob("LICENSE")):
        copy = folder / source.relative_to(root)
        is_copied_code = source.parent not in (root, root / "docs") and source.name not in files
        if source.is_file() and (not copy.exists() or (is_copied_code and _differs(copy, source.read_bytes()))):
            if copy.exists():
                print(f"note: {copy} is replaced by {source}")
            write_if_changed(copy, source.read_bytes())
    metadata = read_metadata(folder)
    note = f"# {metadata['name']}, retrained\n\nThese weights come from `brainbundles train` on their owner's data. "
    note += f"The model card of {metadata[_MARK]} describes the method; its figures do not hold for them.\n"
    card = folder / "docs" / "README.md"
    if card.exists() and card.read_bytes() == (root / "docs" / "README.md").read_bytes():
        card.write_text(note)


def with_values(text: str, values: Mapping[str, Any]) -> str:
    """The YAML `text` with new `values` for those of its top-level ids. Unlike a dump, this keeps the comments."""
    tree: Any = yaml.compose(text, yaml.SafeLoader)
    for key, node in reversed(tree.value):
        if key.value in values:
            last = node  # the end that YAML gives a block lies after the comments that follow it
            while isinstance(last, yaml.CollectionNode) and not last.flow_style:
                last = last.value[-1][1] if isinstance(last, yaml.MappingNode) else last.value[-1]
            end = len(text[: last.end_mark.index].rstrip())
            value = yaml.safe_dump([values[key.value]], default_flow_style=True, width=math.inf).strip()[1:-1]
            text = f"{text[: key.end_mark.index]}: {value}{text[end:]}"
    return text


def list_labels(output_dir: str | Path, table: LabelTable) -> None:
    """If `output_dir` is a user's copy, its metadata gets the labels of `table`, which only training came to know."""
    folder = Path(output_dir)
    if (folder / METADATA).is_file() and _MARK in (metadata := read_metadata(folder)):
        _name_channels(metadata, table)
        write_if_changed(folder / METADATA, encode_json(metadata))


def _name_channels(metadata: dict[str, Any], table: LabelTable) -> None:
    outputs = metadata["network_data_format"]["outputs"]
    output = outputs.get("labels", outputs["pred"])  # where "pred" is a velocity, the labels have an entry of their own
    output["channel_def"] = {str(i): name for i, name in enumerate(["background", *(each.name for each in table)])}
    output["num_channels"] = len(table) + 1


def _differs(path: Path, content: bytes) -> bool:
    return not path.exists() or path.read_bytes() != content
