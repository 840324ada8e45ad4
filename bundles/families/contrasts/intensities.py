"""The intensities that the network takes: white matter at 1 in every contrast, and fluid darker wherever it can be."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from torch import Tensor

from brainbundles.atlas.registration import register
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.transforms import NormaliseIntensityd
from brainbundles.transforms.intensity import monomials, robust_field
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, head_of, mask_of, replaced

from .recognition import zones

INVERTED = ("T2w", "PDw")
BRIGHTEST = 2.0


def invert(image: Tensor) -> Tensor:
    """The reciprocal, which orders the tissues of a T2 scan as T1 does, and leaves a bias field a bias field."""
    return 1 / image.clamp(min=1 / BRIGHTEST)


class InvertBrightFluidd(KeyedTransform):
    """Replaces a T2 or proton density "image" by its reciprocal, and fits "alignment" again, to that.

    Aligned as it is, such a brain seems up to 5% too large, since the template has nothing like its bright rim.
    """

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if data["treated_as"] not in INVERTED:
            return dict(data)
        (head, affine), mask = head_of(data), mask_of(data)
        white = resample(head, affine, MNI_BOX.coarser(2).moved(data["alignment"].to_world))[zones()[0]]
        level = np.float32(np.median(white[white > 0]))
        # The floor leaves room for the bias field, which is still in the image.
        inverse = level / np.maximum(head, level * np.float32(0.8 / BRIGHTEST))
        # Bone and flowing blood have turned bright. For the alignment they stay dark, as in the template.
        guide = np.minimum(inverse.clip(max=1.2), 3 * (head / level) ** 2 + np.float32(1e-6)) * mask
        return {**data, "image": replaced(data["image"], inverse), "alignment": register(guide, affine)}


def typical_white_matter(brain: np.ndarray, degree: int) -> np.ndarray:
    """The commonest brightness in the zone of white matter, as a polynomial across the box, at 4 mm.

    Lesions and ventricles in the zone are outliers, which the fit sheds as its tolerance narrows.
    """
    values = resample(brain, MNI_BOX.affine, MNI_BOX.coarser(4)).ravel()
    used = zones()[0].reshape(40, 2, 48, 2, 40, 2).all((1, 3, 5)).ravel() & (values > 0)
    basis, degrees = monomials(4, degree)
    ridge = 2e-3 * used.sum() * degrees**2 * np.maximum(degrees - 0.9, 0)
    return robust_field(basis[used], np.log(values[used]), degree, ridge, np.geomspace(0.25, 0.08, 12), 2)


class NormaliseAnyContrastd(NormaliseIntensityd):
    """`NormaliseIntensityd`, also for the contrasts in which white matter is not the brightest tissue."""

    def level(self, brain: np.ndarray, data: Data) -> np.ndarray:
        if data.get("treated_as", "T1w") == "T1w":
            return super().level(brain, data)
        return typical_white_matter(brain, min(self.degree, 2))
