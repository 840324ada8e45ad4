"""`brainbundles run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from brainbundles.bundle import find_bundle
from brainbundles.bundle.finding import find_config
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import parse_assignments, read_config
from brainbundles.errors import UsageError

BundleArgument = Annotated[str, typer.Argument(metavar="NAME", help="A name from `brainbundles list`, or a folder.")]
AssignmentsOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a config id. Repeatable.")
]
OverlaysOption = Annotated[
    list[str] | None,
    typer.Option("--overlay", metavar="NAME", help="A variant in the bundle's configs/, or a file. Repeatable."),
]
OutputOption = Annotated[
    Path, typer.Option("--output-dir", "-o", metavar="DIR", readable=False, help="Folder for the results.")
]
JobsOption = Annotated[int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="Work on N scans at once.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Redo what is done, and replace results of other inputs. Corrections stay.")
]


def run(
    bundle: BundleArgument,
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Scans, folders, lists of scans, or a BIDS dataset.")
    ],
    output_dir: OutputOption,
    assignments: AssignmentsOption = None,
    overlays: OverlaysOption = None,
    participant_label: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Only these participants, such as 01 or sub-01,sub-02. Repeatable."),
    ] = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster with this address or file.")
    ] = None,
) -> None:
    """Segment scans with a bundle."""
    from brainbundles.io.inputs import find_scans
    from brainbundles.io.results.output_folder import check_output_folder
    from brainbundles.io.search.contrasts import parse_contrasts

    root = find_bundle(bundle)
    labels = [label for text in participant_label or () for label in text.replace(",", " ").split()]
    if not all(inputs) or (participant_label and not labels):
        raise UsageError("an input or participant label is empty; check the variables in the command")
    options = {"participant_label": labels, "overwrite": overwrite, "jobs": jobs, "scheduler": scheduler}
    given: dict[str, Any] = {"input": inputs, "output_dir": output_dir}
    given |= {key: value for key, value in options.items() if value}
    settings = parse_assignments(assignments or ())
    if twice := sorted(given.keys() & settings.keys()):
        raise UsageError(f"'{twice[0]}' is given twice; leave out --set {twice[0]}=...")
    # To refuse before the slow imports. A bundle with a search of its own looks for other files than T1 scans.
    folder, config = check_output_folder(output_dir), read_config(find_config(root, "inference"))
    if "search" not in config.get("writer", {"search": None}):
        contrast = settings.get("contrast", config["contrast"]) if "contrast" in config else None
        find_scans(inputs, labels, exclude=folder, contrasts=parse_contrasts(contrast) if contrast else None)
    run_config(root, ["inference", *(overlays or ())], settings | given)
