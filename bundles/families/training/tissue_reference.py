"""The three tissues, and their reference in any label map whose table names them."""

from pathlib import Path

import numpy as np

from brainbundles.assets import ASSETS
from brainbundles.core.label_table import LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import UsageError
from brainbundles.io.tables.rows import read_label_table

from .subjects import read_reference

TISSUES = read_label_table(ASSETS / "tissues.tsv")


def tissue_of_channels(table: LabelTable) -> np.ndarray:
    """For each channel of `table`, 1 for CSF, 2 for grey and 3 for white matter. Any other counts as CSF."""
    ids = {label.tissue: label.index for label in TISSUES}
    if not {"GM", "WM"} <= {label.tissue for label in table}:
        raise UsageError("the table of the reference labels needs a column 'tissue' that names GM and WM")
    return np.array([1, *(ids.get(label.tissue, 1) for label in table)], np.uint8)


class TissueReference:
    """Reads a map of the labels of `table` as tissues. It is filled: the rest of the result's brain mask is CSF."""

    def __init__(self, table: LabelTable) -> None:
        self.table, self.tissues = table, np.zeros(max(table.channel_ids) + 1, np.uint8)
        self.tissues[table.channel_ids] = tissue_of_channels(table)

    def __call__(self, path: Path, result: Segmentation) -> np.ndarray:
        labels = read_reference(path, result.scan, self.table)
        return self.tissues[labels] * ((labels > 0) | (result.brain_mask & (result.scan.data != 0)))
