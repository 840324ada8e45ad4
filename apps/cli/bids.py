"""`brainbundles bids`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from brainbundles.bundle import open_bundle
from brainbundles.bundle.settings import parse_assignments
from brainbundles.errors import UsageError

from .run import AssignmentsOption, JobsOption, OverlaysOption, OverwriteOption, run


class Level(StrEnum):
    participant = "participant"
    group = "group"


def bids(
    bids_dir: Annotated[Path, typer.Argument(metavar="BIDS_DIR", help="The root of a BIDS dataset.")],
    output_dir: Annotated[Path, typer.Argument(metavar="OUTPUT_DIR", readable=False, help="Folder for the results.")],
    level: Annotated[
        Level, typer.Argument(metavar="participant|group", help="Segment scans, or rebuild the table and the index.")
    ],
    further_labels: Annotated[list[str] | None, typer.Argument(metavar="LABEL", hidden=True)] = None,
    participant_label: Annotated[
        list[str] | None,
        typer.Option("--participant_label", "--participant-label", metavar="LABEL...", help="Only these, as in 01 02."),
    ] = None,
    bundle: Annotated[
        str, typer.Option(metavar="NAME", help="A name from `brainbundles list`, or a folder.")
    ] = "slant",
    assignments: AssignmentsOption = None,
    overlays: OverlaysOption = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
) -> None:
    """Run a bundle as a BIDS App."""
    from brainbundles.io.results.output_folder import check_output_folder, read_derivatives_description
    from brainbundles.io.search.folders import is_bids

    # An option takes one value, so the labels after the first arrive as arguments.
    if further_labels and not participant_label:
        raise UsageError(f"'{further_labels[0]}' is one argument too many; put --participant_label before labels")
    labels = [*(participant_label or ()), *(further_labels or ())]
    if not is_bids(bids_dir):
        raise UsageError(f"{bids_dir} is not a BIDS dataset: it needs a dataset_description.json and sub-* folders")
    read_derivatives_description(check_output_folder(output_dir))
    if level is Level.participant:
        run(bundle, [str(bids_dir)], output_dir, assignments, overlays, labels, overwrite, jobs)
        return
    given = {"input": [bids_dir], "output_dir": output_dir}
    with open_bundle(bundle, ["inference", *(overlays or ())], parse_assignments(assignments or ()) | given) as parser:
        from .group import summarise

        summarise(parser.get_parsed_content("evaluator"), labels)
