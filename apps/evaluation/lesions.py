"""Scoring lesion by lesion, where every id above 0 is lesion and each connected part is one."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class LesionScore:
    """One scan. `lesions` are the reference's, of which the result has `found` some; `false_lesions` touch none.

    A ratio is None where it would divide by 0, as in a healthy brain.
    """

    method: str
    scan: str
    lesions: int
    found: int
    false_lesions: int
    result_mm3: float
    reference_mm3: float
    recall: float | None
    precision: float | None
    lesion_f1: float | None
    load_error: float | None


def score_lesions(
    method: str, scan: str, result: np.ndarray, reference: np.ndarray, voxel_volume: float, smallest: float = 0.0
) -> LesionScore:
    """Two lesions meet if they share a voxel. Those of the reference under `smallest` mm³ need not be found."""
    (ours, claimed), (theirs, _) = (ndimage.label(each > 0, np.ones((3, 3, 3))) for each in (result, reference))
    both = (ours > 0) & (theirs > 0)
    wanted = np.flatnonzero(np.bincount(theirs[theirs > 0]) * voxel_volume >= max(smallest, 1e-9))
    found, true = int(np.isin(wanted, theirs[both]).sum()), len(np.unique(ours[both]))
    recall, precision = found / len(wanted) if len(wanted) else None, true / claimed if claimed else None
    f1 = None if recall is None else 2 * recall * precision / (recall + precision) if recall and precision else 0.0
    loads = [int(np.count_nonzero(each)) * voxel_volume for each in (ours, theirs)]
    error = abs(loads[0] / loads[1] - 1) if loads[1] else None
    return LesionScore(
        method, scan, len(wanted), found, claimed - true, loads[0], loads[1], recall, precision, f1, error
    )
