"""Data that the bundles share: the alignment target, the atlas, the label table and the brain finder."""

from pathlib import Path

from ..core.label_table import LabelTable
from ..errors import UsageError
from ..io.tables.rows import read_label_table

ASSETS = Path(__file__).parent
NON_COMMERCIAL = ("priors.npz", "structures.tsv", "template.nii.gz")  # see data_license.txt


def find_label_table(bundle_root: str | Path, name: str) -> LabelTable:
    """The table `name`: a file in the bundle's `configs/`, or among the shared assets, or a path."""
    for path in (Path(bundle_root) / "configs" / name, ASSETS / name, Path(name)):
        if path.is_file():
            return read_label_table(path)
    raise UsageError(f"{name}: no such label table")
