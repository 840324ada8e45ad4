"""`brainbundles train`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from brainbundles.bundle.finding import check_channels, find_bundle, find_config
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import parse_assignments, read_config, typed_settings
from brainbundles.errors import UsageError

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
    from brainbundles.io.results.output_folder import check_output_folder
    from brainbundles.io.tables.rows import read_label_table
    from brainbundles.trained.making import begin_training

    root, folder = find_bundle(bundle), check_output_folder(output_dir)
    if not data_dir.is_dir():
        raise UsageError(f"{data_dir}: no such folder; name the folder of training data")
    defaults = read_config(find_config(root, "train"))
    paths = [find_config(root, overlay) for overlay in overlays or ()]
    changes = {key: value for path in paths for key, value in read_config(path).items()}
    settings = typed_settings(defaults | changes, parse_assignments(assignments or ()))
    if any(key.startswith(("network_def", "preprocessing", "tiling")) for key in settings):
        raise UsageError("inference would miss a nested setting of the method; edit it in a copy of the bundle")
    if labels and "labels" not in defaults:
        raise UsageError(f"{root.name} has fixed labels; leave out --labels")
    if labels and "level" in defaults:  # the user's labels as they are, unless a level is asked for
        as_given = {"level": "structures", "merge_sides": False}
        settings = {key: value for key, value in as_given.items() if key not in changes} | settings
    if (steps and "steps" not in defaults) or (fine_tune and "initial_weights" not in defaults):
        raise UsageError(f"{root.name} is fitted in one pass; leave out --steps and --fine-tune")
    begin_training(root, folder, changes | settings, read_label_table(labels) if labels else None)

    settings |= {"data_dir": data_dir, "output_dir": folder} | ({"steps": steps} if steps else {})
    if "bundle_root" in defaults:  # the new folder has no weights yet, and a method may need more of them than a start
        settings["bundle_root"] = root
    if labels:
        settings["labels"] = labels.resolve()
    if fine_tune:
        settings |= {"initial_weights": root / "models" / "model.pt"} | ({"same_labels": False} if labels else {})
    check_channels(folder)
    run_config(folder, ["train", *paths], settings)
    if int(os.environ.get("RANK", 0)) == 0:
        print(f"Trained. To use it: brainbundles run {folder} SCAN -o DIR")
