"""The brain on the scan's own voxels, for methods that need no alignment."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from scipy import ndimage

from ..core.bias_field import fit_bias
from ..core.same_grid import on_reference_grid
from ..core.scan import Scan
from ..errors import InputError, UsageError
from ..io.read import read_labels
from .find_brain import FindBraind
from .keyed import KeyedTransform, Keys
from .regridding import Regriddingd
from .volume import Data, head_of, mask_of, replaced, source_of, to_image, volume_of


def in_ras_order(volume: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A view of `volume` whose axes run most nearly right, forward and up, and its affine."""
    orientation = io_orientation(affine)
    return apply_orientation(volume, orientation), affine @ inv_ornt_aff(orientation, volume.shape)


class MaskBraind(KeyedTransform):
    """Adds "mask": the non-zero voxels of the file at `path`, or without one what `FindBraind(margin)` finds."""

    def __init__(self, path: str | Path | None = None, margin: float = 1.0, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.path, self.find = path, None if path else FindBraind(margin)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if self.find:
            return self.find(data)
        given, scan = read_labels(str(self.path)), Scan(Path(source_of(data)), *head_of(data))
        if "scan" in data and np.array_equal(data["scan"].affine, scan.affine):
            scan = replace(scan, itk_affine=data["scan"].itk_affine)
        mask = np.ascontiguousarray(on_reference_grid(given, scan) != 0)
        if not mask.any():
            raise InputError(given.path, "this mask is empty; give one that is not 0 in the brain")
        return {**data, "mask": to_image(mask, scan.affine)}


class CropToBraind(Regriddingd):
    """Crops "image" to "mask" and one voxel around it, in RAS order, with no interpolation.

    The new image is positive in the brain and 0 elsewhere. "mask" stays on the scan's grid.
    """

    def apply(self, data: Data) -> dict[Hashable, Any]:
        head, stored = head_of(data)
        (volume, affine), (mask, _) = (in_ras_order(each, stored) for each in (head, mask_of(data)))
        (box,) = ndimage.find_objects(mask.view(np.uint8))
        values = volume[box][mask[box]]
        if np.percentile(values, 85) <= 0 or values.min() == values.max():
            raise InputError(source_of(data), "is blank within the brain mask; check the scan and the mask")
        brain = np.pad(np.maximum(volume[box], values.max() * np.float32(1e-7)) * mask[box], 1)
        shift = from_matvec(np.eye(3), [part.start - 1 for part in box])
        return self.moved(data, np.ascontiguousarray(brain), affine @ shift, "nearest")


class CorrectBiasd(KeyedTransform):
    """Divides the cropped "image" by its gain and bias field (`fit_bias`): its brightest tissue is then near 1.

    The field is a polynomial of `degree`. It is dropped if its logarithm's standard deviation is under `tolerance`.
    """

    takes_several_keys = True

    def __init__(self, degree: int = 2, tolerance: float = 0.07, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        if not 0 <= degree <= 6:
            raise UsageError(f"bias_degree must be from 0 (no correction) to 6, not {degree}")
        self.degree, self.tolerance = degree, tolerance

    def apply(self, data: Data) -> dict[Hashable, Any]:
        brain = volume_of(data["image"])
        corrected = brain / fit_bias(brain, self.degree, self.tolerance)
        return {**data, "image": replaced(data["image"], corrected)}
