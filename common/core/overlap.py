"""Counting labels, and their overlap with a reference on the same grid."""

from collections.abc import Sequence

import numpy as np

# Up to this id, counting into a table beats sorting. The Allen atlases have ids in the hundreds of millions.
LARGEST_TABLE = 1 << 20


def label_counts(labels: np.ndarray) -> dict[int, int]:
    """The number of voxels of each id above 0 that occurs, in rising order of id."""
    values = labels.ravel("K")
    values = values[values > 0]
    if values.size and values.max() > LARGEST_TABLE:
        ids, counts = np.unique(values, return_counts=True)
    else:
        counts = np.bincount(values.astype(np.intp))
        ids = np.flatnonzero(counts)
        counts = counts[ids]
    return dict(zip(ids.tolist(), counts.tolist(), strict=True))


def dice_by_label(result: np.ndarray, reference: np.ndarray, ids: Sequence[int]) -> dict[int, float]:
    """Dice of each of `ids` that the reference has. One that the result lacks scores 0; 0 is background."""
    check_shapes(result, reference)
    found, wanted = label_counts(result), label_counts(reference)
    shared = label_counts(reference * (result == reference))
    return {int(i): 2 * shared.get(i, 0) / (found.get(i, 0) + wanted[i]) for i in ids if i in wanted}


def check_shapes(result: np.ndarray, reference: np.ndarray) -> None:
    if result.shape != reference.shape:
        raise ValueError(f"the result has shape {result.shape} and the reference {reference.shape}")
