"""`brainbundles pack`."""

from typing import Annotated

import typer

from brainbundles.bundle import find_bundle
from brainbundles.bundle.finding import shipped_bundles

from .run import OutputOption


def pack(
    output_dir: OutputOption,
    bundles: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Names or folders. By default all shipped bundles.")
    ] = None,
    base_url: Annotated[
        str, typer.Option(metavar="URL", help="Where the zips will be published, for `source` in the index.")
    ] = "",
) -> None:
    """Write a zip of each bundle that runs without this project, and an index with checksums."""
    from .packing import pack_bundles

    roots = [find_bundle(bundle) for bundle in bundles] if bundles else list(shipped_bundles().values())
    for path in pack_bundles(roots, output_dir, base_url):
        print(path)
