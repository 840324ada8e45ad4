"""`brainbundles demo`."""

from pathlib import Path
from typing import Annotated

import typer

from brainbundles.assets import ASSETS

from .run import OutputOption, OverwriteOption, run


def demo(
    scan: Annotated[
        str | None, typer.Argument(metavar="[SCAN]", help="A head scan of your own, in place of the template.")
    ] = None,
    output_dir: OutputOption = Path("demo"),
    overwrite: OverwriteOption = False,
) -> None:
    """Segment the shipped template with slant, and say where the report lies."""
    if scan is None:
        scan = str(ASSETS / "template.nii.gz")
        print("Segmenting the shipped template. It is a population average, not the scan of any person.")
        print("For a scan of your own: brainbundles demo SCAN", flush=True)
    run("slant", [scan], output_dir, overwrite=overwrite)
