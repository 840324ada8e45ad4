"""`brainbundles list`."""

from brainbundles.bundle.finding import read_metadata, shipped_bundles


def list_bundles() -> None:
    """List the bundles and what each does."""
    bundles = {name: read_metadata(root) for name, root in shipped_bundles().items()}
    width = max(map(len, bundles), default=0)
    for name, metadata in bundles.items():
        print(f"{name:<{width}}  {metadata['version']:<7} {metadata.get('task', '')}")
