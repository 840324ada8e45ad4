"""Intensity normalisation of an aligned T1 brain."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from ..atlas.registration import icbm152
from ..core.bias_field import exponents, fit_terms
from ..core.grid import MNI_BOX, resample
from ..errors import UsageError
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, replaced, to_image, volume_of

_BLOCK = 16  # mm: wide enough to hold some white matter, in cortex and in an atrophied brain too


def _blocks(volume: np.ndarray) -> np.ndarray:
    """A 2 mm volume as one row of voxels a block."""
    side = _BLOCK // 2
    x, y, z = (length // side for length in volume.shape)
    return volume.reshape(x, side, y, side, z, side).transpose(0, 2, 4, 1, 3, 5).reshape(-1, side**3)


def monomials(spacing: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The polynomial basis at the voxels of the box at `spacing` mm, and each term's degree."""
    points = (MNI_BOX.coarser(spacing).points().reshape(-1, 3) - MNI_BOX.corners.mean(0)) / 80
    powers = exponents(degree)
    axes = [np.vander(axis, degree + 1, increasing=True) for axis in points.T]
    return np.stack([axes[0][:, i] * axes[1][:, j] * axes[2][:, k] for i, j, k in powers], 1), np.sum(powers, 1)


def robust_field(
    basis: np.ndarray, logarithms: np.ndarray, degree: int, ridge: np.ndarray, tolerances: Iterable[float], power: int
) -> np.ndarray:
    """The field across the box, at 4 mm, whose logarithm fits `logarithms` at the rows `basis` of `monomials`.

    In a round for each of `tolerances`, an error e has the weight (1 + (e / tolerance)²) ^ −`power`.
    """
    everywhere, degrees = monomials(4, degree)
    terms = np.median(logarithms) * (degrees == 0)
    for tolerance in tolerances:
        terms = fit_terms(basis, logarithms, 1 / (1 + ((logarithms - basis @ terms) / tolerance) ** 2) ** power, ridge)
    fitted = basis @ terms
    field = (everywhere @ terms).clip(fitted.min() - 0.1, fitted.max() + 0.1)
    return np.exp(field).reshape(MNI_BOX.coarser(4).shape).astype(np.float32)


def white_matter_level(brain: np.ndarray, degree: int) -> np.ndarray:
    """The brightness of white matter across the box, at 4 mm: the scan's gain times its bias field.

    A polynomial is fitted, robustly, to the log ratio of the bright end of each block to that of the template.
    """
    blocks, fixed = _blocks(resample(brain, MNI_BOX.affine, MNI_BOX.coarser(2))), _blocks(icbm152())
    used = ((blocks > 0).mean(1) > 0.5) & ((fixed > 0).mean(1) > 0.5)
    if used.sum() < 30:
        return np.full(MNI_BOX.coarser(4).shape, np.percentile(brain[brain > 0], 90), np.float32)
    ratio = np.log(np.percentile(blocks[used], 90, axis=1) / np.percentile(fixed[used], 90, axis=1))
    basis, degrees = monomials(_BLOCK, degree)
    ridge = 0.3 * np.maximum(degrees - 1, 0) + 1e-3 * (degrees > 0)
    return robust_field(basis[used], ratio, degree, ridge, [np.inf, *[0.06] * 9], 1)


class NormaliseIntensityd(KeyedTransform):
    """Divides the aligned "image" by its white matter's brightness, a polynomial of `degree`, kept as "bias"."""

    def __init__(self, degree: int = 3, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.degree = degree

    def apply(self, data: Data) -> dict[Hashable, Any]:
        box, brain = grid_of(data["image"]), volume_of(data["image"])
        if box.shape != MNI_BOX.shape:
            raise UsageError("NormaliseIntensityd needs an image in the MNI box; put AlignToAtlasd before it")
        level = self.level(brain, data)
        image = np.minimum(brain / resample(level, box.coarser(4).affine, box), 2)
        return {**data, "image": replaced(data["image"], image), "bias": to_image(level, box.coarser(4).affine)}

    def level(self, brain: np.ndarray, data: Data) -> np.ndarray:
        """The brightness of white matter across the box, at 4 mm."""
        return white_matter_level(brain, self.degree)
