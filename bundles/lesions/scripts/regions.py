"""From the network's scores to lesions on the scan's grid, each with one region."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import ndimage
from torch import Tensor

from brainbundles.core.grid import resample
from brainbundles.errors import UsageError
from brainbundles.transforms import ScoresToLabelsd
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, to_image, volume_of

from .anatomy import CLASSES, CORTEX, HINDBRAIN, LESION, NUCLEI, VENTRICLE, WHITE

PERIVENTRICULAR, JUXTACORTICAL, DEEP, INFRATENTORIAL = 1, 2, 3, 4
CONNECTED = np.ones((3, 3, 3), bool)
# A ventricle's bright lining is neither lesion nor fluid, and so a lesion that touches it may lie a voxel off.
_VENTRICLE_MM, _CORTEX_MM = 2.0, 1.0


def _around(lesion: np.ndarray, spacing: np.ndarray, reach: float) -> np.ndarray:
    """The voxels outside `lesion` within `reach` mm of it, or one of the finest voxels if that is more."""
    distance = ndimage.distance_transform_edt(~lesion, spacing)
    return (distance > 0) & (distance <= 1.05 * max(reach, spacing.min()))


def region_of(lesion: np.ndarray, anatomy: np.ndarray, spacing: np.ndarray) -> int:
    """Where the McDonald criteria count `lesion`: it touches what no white matter parts it from.

    One that touches both the ventricles and the cortex is periventricular. The next thick slice is too far off to tell.
    """
    near, beside = (
        np.bincount(anatomy[_around(lesion, spacing, reach)], minlength=CLASSES)
        for reach in (_VENTRICLE_MM, _CORTEX_MM)
    )
    if near[HINDBRAIN] > near[[CORTEX, WHITE, VENTRICLE, NUCLEI]].sum():
        return INFRATENTORIAL
    if near[VENTRICLE]:
        return PERIVENTRICULAR
    return JUXTACORTICAL if beside[CORTEX] > 0.05 * beside.sum() else DEEP  # a stray voxel of cortex is no touch


def label_lesions(
    probability: np.ndarray,
    anatomy: np.ndarray,
    spacing: np.ndarray,
    threshold: float,
    certainty: float,
    smallest: float,
) -> np.ndarray:
    """The region of each connected part over `threshold` that has `smallest` mm³ and reaches `certainty` somewhere."""
    parts, _ = ndimage.label(probability > threshold, CONNECTED)
    labels, margins = np.zeros(parts.shape, np.int16), np.ceil(_VENTRICLE_MM / spacing).astype(int) + 1
    for number, box in enumerate(ndimage.find_objects(parts), 1):
        box = tuple(slice(max(side.start - x, 0), side.stop + x) for side, x in zip(box, margins, strict=True))
        lesion = parts[box] == number
        if lesion.sum() * spacing.prod() >= smallest and probability[box][lesion].max() >= certainty:
            labels[box][lesion] = region_of(lesion, anatomy[box], spacing)
    return labels


class ScoresToLesionsd(KeyedTransform):
    """Turns the sparse scores at "pred" into regions on the grid of "mask", and adds the lesions' "probabilities".

    See `label_lesions` for the arguments.
    """

    usual_key = "pred"

    def __init__(self, threshold: float, certainty: float, smallest: float) -> None:
        super().__init__()
        if not (0 < threshold < 1 and 0 <= certainty < 1):
            raise UsageError(f"threshold and certainty are probabilities under 1, not {threshold} and {certainty}")
        self.limits, self.to_anatomy = (threshold, certainty, smallest), ScoresToLabelsd(range(CLASSES))

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan, box = grid_of(data["mask"]), grid_of(data["image"])
        scores = data["pred"].as_subclass(Tensor).cpu().numpy()
        in_box = np.zeros(box.shape, np.float32)
        for channels, values in zip(*np.split(scores, 2), strict=True):
            np.add(in_box, values, out=in_box, where=channels == LESION)
        probability = (resample(in_box, box.affine, scan) * volume_of(data["mask"])).clip(max=1)
        placed = self.to_anatomy(data)
        labels = label_lesions(probability, volume_of(placed["pred"]), scan.spacing, *self.limits)
        return {**placed, "pred": to_image(labels, scan.affine), "probabilities": {"lesion": probability}}
