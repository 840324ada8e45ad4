"""`brainbundles bids`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..bundle import open_bundle
from ..bundle.failures import one_line
from ..bundle.settings import parse_assignments
from ..errors import UsageError
from .run import AssignmentsOption, JobsOption, OverlaysOption, OverwriteOption, run

if TYPE_CHECKING:
    from ..io.results import ResultWriter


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
    from ..io.output_folder import check_output_folder, read_derivatives_description
    from ..io.search import is_bids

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
        _summarise(parser.get_parsed_content("evaluator").writer, bids_dir, labels)


def _summarise(writer: "ResultWriter", bids_dir: Path, labels: list[str]) -> None:
    """Whoever is in the dataset and has no result gets a line and a row."""
    from ..io.output_folder import describe_derivatives
    from ..io.provenance import read_record
    from ..io.results import RECORD
    from ..io.stems import name_results
    from ..io.summary import result_name, write_summary

    found = writer.find([str(bids_dir)], labels)
    missing = {each.name: each.reason for each in getattr(found, "passed_over", ())}
    for scan in name_results(found, writer):
        if not read_record(writer.path(scan, RECORD)):
            missing[result_name(scan)] = "has no result; the participant level makes it, or says why it cannot"
    if not (summary := write_summary(writer, {}, True, missing, bool(labels), least=1)):
        raise UsageError(f"{writer.output_dir} holds no result of {writer.name}; run the participant level first")
    describe_derivatives(writer.output_dir, writer.method["bundle"])
    for name, reason in [*missing.items(), *((str(summary.table), warning) for warning in summary.warnings)]:
        print(one_line(f"warning: {name}: {reason}"), file=sys.stderr)
    print(one_line(f"{writer.measures}: {summary.table}"), one_line(f"Index: {summary.index}"), sep="\n")
