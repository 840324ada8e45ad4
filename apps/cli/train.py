"""`brainbundles train`."""

import os
from pathlib import Path
from typing import Annotated

import typer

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
    from brainbundles.training.own_bundle import train_copy

    folder = train_copy(bundle, data_dir, output_dir, labels, fine_tune, steps, assignments or (), overlays or ())
    if int(os.environ.get("RANK", 0)) == 0:
        print(f"Trained. To use it: brainbundles run {folder} SCAN -o DIR")
