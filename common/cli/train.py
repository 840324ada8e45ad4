"""`brainbundles train`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ..bundle import find_bundle, find_config, run_config
from ..errors import UsageError
from ..settings import parse_assignments, read_config, typed_settings
from .run import AssignmentsOption, BundleArgument, OverlaysOption


def train(
    bundle: BundleArgument,
    data_dir: Annotated[Path, typer.Argument(metavar="DATA", help="A folder of scans with their labels.")],
    output_dir: Annotated[Path, typer.Option("--output-dir", "-o", metavar="DIR", help="Folder for the new bundle.")],
    labels: Annotated[Path | None, typer.Option(metavar="TABLE", help="Your own labels: index and name.")] = None,
    fine_tune: Annotated[bool, typer.Option("--fine-tune", help="Start from the bundle's weights.")] = False,
    steps: Annotated[int | None, typer.Option(min=1, metavar="N", help="Steps in all.")] = None,
    assignments: AssignmentsOption = None,
    overlays: OverlaysOption = None,
) -> None:
    """Train a copy of a bundle on your data. The same command resumes."""
    from ..io.output_folder import check_output_folder
    from ..io.tables import read_label_table
    from ..own_bundle import check_destination, copy_bundle

    root, folder = find_bundle(bundle), check_output_folder(output_dir)
    if not data_dir.is_dir():
        raise UsageError(f"{data_dir}: no such folder; name the folder of training data")
    defaults = read_config(find_config(root, "train"))
    paths = [find_config(root, overlay) for overlay in overlays or ()]
    changes = {key: value for path in paths for key, value in read_config(path).items()}
    settings: dict[str, Any] = typed_settings(defaults | changes, parse_assignments(assignments or ()))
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
    if int(os.environ.get("RANK", 0)) == 0:  # under torchrun, one process lays out the folder
        check_destination(root, folder)
        copy_bundle(root, folder, changes | settings, table)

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
    if int(os.environ.get("RANK", 0)) == 0:
        print(f"Trained. To use it: brainbundles run {folder} SCAN -o DIR")
