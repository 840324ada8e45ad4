"""Agreement between a result and its reference, on one grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial import KDTree

from brainbundles.core.overlap import LARGEST_TABLE, check_shapes, dice_by_label

__all__ = ["Distances", "dice_by_label", "distances_by_label", "rmse"]


@dataclass(frozen=True)
class Distances:
    """Distances in mm between two surfaces, each being the centres of the voxels that have a face outside.

    `hausdorff` and `hausdorff95` are the larger of the two directions' maxima and 95th percentiles.
    `average` is the mean over the voxels of both surfaces. These are MONAI's definitions.
    """

    hausdorff: float
    hausdorff95: float
    average: float


def distances_by_label(
    result: np.ndarray, reference: np.ndarray, ids: Sequence[int], affine: np.ndarray
) -> dict[int, Distances]:
    """Surface distances for each of `ids` that both maps have. `affine` may be oblique or sheared."""
    check_shapes(result, reference)
    distances = {}
    for i, ours, theirs in zip(ids, _surfaces(result, ids), _surfaces(reference, ids), strict=True):
        if len(ours) and len(theirs):
            ours, theirs = apply_affine(affine, ours), apply_affine(affine, theirs)
            both = [_nearest(ours, theirs), _nearest(theirs, ours)]
            distances[int(i)] = Distances(
                hausdorff=float(max(way.max() for way in both)),
                hausdorff95=float(max(np.percentile(way, 95) for way in both)),
                average=float(np.concatenate(both).mean()),
            )
    return distances


def rmse(result: np.ndarray, reference: np.ndarray) -> float:
    """Root mean square difference of two probability maps, over every voxel of the grid."""
    check_shapes(result, reference)
    return float(np.sqrt(np.square(np.subtract(result, reference, dtype=np.float32)).mean(dtype=np.float64)))


def _surfaces(labels: np.ndarray, ids: Sequence[int]) -> Iterator[np.ndarray]:
    """For each id, the indices (N, 3) of its surface voxels. Only the box around the label is searched."""
    largest = max(ids, default=0)
    boxes = ndimage.find_objects(labels, largest) if 0 < largest <= LARGEST_TABLE else None
    for i in ids:
        box = None
        if i > 0:
            box = boxes[i - 1] if boxes else ndimage.find_objects((labels == i).view(np.uint8), 1)[0]
        if box is None:
            yield np.empty((0, labels.ndim))
        else:
            inside = labels[box] == i
            yield np.argwhere(inside & ~ndimage.binary_erosion(inside)) + np.array([side.start for side in box])


def _nearest(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    # An unbalanced tree is built several times faster, and each is asked only once.
    return KDTree(targets, balanced_tree=False, compact_nodes=False).query(points)[0]
