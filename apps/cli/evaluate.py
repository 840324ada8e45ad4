"""`brainbundles evaluate`."""

from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from brainbundles.bundle.failures import one_line
from brainbundles.errors import InputError, UsageError


def evaluate(
    results: Annotated[list[Path], typer.Argument(help="A folder of results for each method, or files.")],
    reference: Annotated[Path, typer.Option("--reference", "-r", help="The folder of references, or one file.")],
    output_dir: Annotated[Path, typer.Option("--output-dir", "-o", help="Where to write the tables and the page.")],
    labels: Annotated[
        Path | None, typer.Option(help="A table with the columns index and name. Only its labels are scored.")
    ] = None,
    distances: Annotated[bool, typer.Option(help="Measure surface distances, which takes most of the time.")] = True,
    lesions: Annotated[
        bool, typer.Option("--lesions", help="Take all labels as one, and score lesion by lesion.")
    ] = False,
    smallest_lesion: Annotated[
        float, typer.Option(min=0, metavar="MM3", help="With --lesions: a reference's smaller ones need not be found.")
    ] = 0,
) -> None:
    """Score any tool's results against references, and compare methods."""
    # These bring scipy and nibabel, for which --help should not wait.
    from brainbundles.evaluation.output import write_evaluation
    from brainbundles.evaluation.pairing import find_maps
    from brainbundles.evaluation.scores import score_methods
    from brainbundles.evaluation.summary import count_labels, summarise
    from brainbundles.io.tables.rows import read_label_table

    if (lesions and labels) or (smallest_lesion and not lesions):
        raise UsageError("--smallest-lesion needs --lesions, and that takes no --labels")
    try:
        table = read_label_table(labels) if labels else None
    except InputError as error:
        raise UsageError(str(error)) from error
    methods, references = find_maps(results, reference)
    try:
        output_dir.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=output_dir).close()
    except OSError as error:
        raise UsageError(f"{output_dir}: cannot be written to ({error.strerror}); choose another folder") from error

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Scoring", total=len(references))
        smallest = smallest_lesion if lesions else None
        scores = score_methods(methods, references, table, distances, lambda: progress.advance(task), smallest)
    for problem in scores.problems:
        typer.echo(one_line(problem), err=True)
    summaries = summarise(scores)
    if not summaries:
        raise InputError(reference, "no result could be scored against it, so nothing was written")

    counts = count_labels(scores)
    for metric, title in {
        "dice": "Dice",
        "rmse": "RMSE",
        "lesion_f1": "lesion F1",
        "false_lesions": "false lesions",
    }.items():
        for method, score in summaries[metric].methods.items() if metric in summaries else ():
            missed = f", labels missed: {counts[method]['missed']}" if metric == "dice" else ""
            typer.echo(one_line(f"{method}: mean {title} {score.mean:.4f} (scans: {score.n}{missed})"))
    try:
        page = write_evaluation(output_dir, scores, summaries, reference.resolve().name)
    except OSError as error:
        raise InputError(output_dir, f"cannot be written to ({error.strerror}); choose another folder") from error
    typer.echo(one_line(f"Report: {page}"))
    if scores.problems:
        raise typer.Exit(1)
