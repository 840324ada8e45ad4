"""The labels that a user has painted, and their names."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError
from brainbundles.io.formats.file_kinds import split_name
from brainbundles.io.read import read_labels
from brainbundles.io.tables.rows import made_up_color, read_label_table
from brainbundles.training.tissue_reference import TISSUES
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, to_image, volume_of

MOST_LABELS = 500


def table_beside(labels: str | Path) -> Path | None:
    """`X.tsv` beside `X.nii.gz`, as BIDS and this project's results have it."""
    path = Path(labels).parent / f"{split_name(Path(labels))[0]}.tsv"
    return path if path.is_file() else None


def add_painted(data: Data, path: str | Path, table: str | Path | None, clip: bool = False) -> dict[Hashable, Any]:
    """Adds the labels at `path` as the channels "painted", on the scan's grid, and their "table".

    "mask" grows to hold them, unless they are to be clipped to it.
    """
    scan, mask = data["scan"], volume_of(data["mask"])
    labels = on_reference_grid(read_labels(path), scan)
    if not labels.any():
        raise InputError(path, "nothing is painted in it: every voxel is 0; paint some of each label")
    if not labels[mask].any():
        raise InputError(path, f"nothing is painted within the brain mask of {scan.path}; check both")
    inside = (labels > 0) & mask if clip else labels > 0
    ids = np.unique(labels[inside])
    if len(ids) > MOST_LABELS:
        raise InputError(path, f"holds {len(ids)} different values, above the limit of {MOST_LABELS}; give a label map")
    painted, channels = np.zeros(mask.shape, np.int16), np.searchsorted(ids, labels[inside])
    painted[inside] = channels + 1

    if table := table or table_beside(path):
        known = read_label_table(table)
    else:
        brightness = np.bincount(channels, scan.data[inside]) / np.bincount(channels)
        are_tissues = ids.tolist() == [1, 2, 3] and (np.diff(brightness) > 0).all()
        known = TISSUES if are_tissues else LabelTable(())
    named = {label.index: label for label in known}
    own = LabelTable(tuple(named.get(i) or Label(i, f"Label {i}", made_up_color(i)) for i in ids.tolist()))
    return {**data, "painted": painted, "table": own, "mask": to_image(mask | inside, scan.affine)}


class AddPaintedd(KeyedTransform):
    """Adds "painted" and "table" if the scan is its own atlas: if there are `labels` and no `atlas_image`."""

    def __init__(
        self, labels: str | None, table: str | None, atlas_image: str | None = None, clip: Any = False
    ) -> None:
        super().__init__()
        self.labels, self.table, self.clip = None if atlas_image else labels, table, bool(clip)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        return add_painted(data, self.labels, self.table, self.clip) if self.labels else dict(data)
