"""The entry point. Subcommands import torch only when they run, so that `--help` and `list` answer at once."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from brainbundles import __version__
from brainbundles.bundle.failures import report_error

from .bids import bids
from .colors import colors
from .demo import demo
from .evaluate import evaluate
from .label import label
from .list import list_bundles
from .pack import pack
from .run import run
from .train import train

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(run)
app.command()(bids)
app.command("list")(list_bundles)
app.command()(demo)
app.command()(train)
app.command()(evaluate)
app.command()(colors)
app.command()(pack)
app.command()(label)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"brainbundles {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Segment brain MRI with MONAI bundles.

    Exit status: 0 all done, 1 some scan failed (the others are done), 2 wrong usage.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, by default with the arguments of the process. Always ends with `SystemExit`."""
    # Huge pages save a large tensor most of its page faults. torch reads this once, and warns if the kernel has none.
    if Path("/sys/kernel/mm/transparent_hugepage").is_dir():
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    try:
        app(arguments, prog_name="brainbundles")
    except Exception as error:
        sys.exit(report_error(error))
