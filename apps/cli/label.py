"""`brainbundles label`."""

from pathlib import Path
from typing import Annotated

import typer


def label(
    scans: Annotated[Path, typer.Argument(metavar="SCANS", help="A folder of scans. Labels are kept in it.")],
    bundles: Annotated[
        list[str] | None,
        typer.Option("--bundle", metavar="NAME", help="Serve only these: a name or a folder. Repeatable."),
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen. There is no login.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8000,
) -> None:
    """Serve the bundles in MONAI Label, for 3D Slicer."""
    from brainbundles.label.server import serve

    serve(scans, bundles or (), host, port)
