"""Labels and masks that a user has corrected in another program."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial

from ...core.same_grid import on_reference_grid
from ...core.scan import Scan
from ...core.segmentation import Segmentation
from ...errors import InputError
from ..read import read_labels


def read_on_grid(path: Path, scan: Scan) -> np.ndarray:
    """A label map on the grid of `scan`, whatever its type and order of axes. It may be cropped, as Slicer does."""
    image = read_labels(path)
    to_image = np.linalg.solve(image.affine, scan.affine)
    steps, is_cropped = to_image.round(), image.data.size < scan.data.size
    if is_cropped and np.abs(to_image - steps).max() < 1e-3 and np.abs(steps[:3, :3]).sum() == 3:
        return ndimage.affine_transform(image.data, steps, output_shape=scan.data.shape, order=0)
    return on_reference_grid(image, scan)


def with_labels(result: Segmentation, path: Path, names: Mapping[str, object] | None) -> Segmentation:
    """`result` with the labels in the file at `path`, which were corrected when the labels had those `names`."""
    labels, table, advice = read_on_grid(path, result.scan), result.table, "or delete it to segment anew"
    if names is not None and [*names] != result.label_names:
        cause = "was corrected, and these settings give its ids other meanings"
        raise InputError(path, f"{cause}; choose another output folder, {advice}")
    if len(unknown := np.setdiff1d(labels[labels > 0], table.channel_ids)):
        raise InputError(path, f"holds the id {unknown[0]}, which is no label of this bundle; correct that, {advice}")
    if not result.unmerged:
        return replace(result, labels=labels)
    # A voxel that was painted with a merged label goes to the nearest of its structures.
    changed = labels != result.labels
    fine = np.where(changed, 0, result.unmerged.labels)
    for label in table:
        if len(painted := np.argwhere(changed & (labels == label.index))):
            old = np.argwhere(result.labels == label.index)
            nearest = result.unmerged.labels[*old[spatial.KDTree(old).query(painted)[1]].T] if len(old) else None
            fine[*painted.T] = label.members[0].index if nearest is None else nearest
    return replace(result, labels=labels, unmerged=replace(result.unmerged, labels=fine))
