from pathlib import Path


def bundle_root() -> str:
    """This bundle's folder, so that its configs work from any directory."""
    return str(Path(__file__).resolve().parents[1])
