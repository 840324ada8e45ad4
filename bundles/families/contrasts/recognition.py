"""Telling a scan's contrast from its voxels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.atlas.registration import icbm152, register
from brainbundles.core.findings import Finding
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.networks.trained_weights import trained_settings
from brainbundles.transforms.align import brain_of
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data, head_of

UNKNOWN = "unknown"
_LEAST_FIT = 0.65  # below this correlation the template's zones mean nothing; T2 reaches 0.85
_NEIGHBOURHOOD = 16  # voxels of 2 mm, across which a bias field changes little


def trained_contrasts(weights: str | Path) -> list[str]:
    """The contrasts that `weights` were trained on. A file that does not say knows T1 alone."""
    return list(trained_settings(weights).get("contrasts") or ["T1w"])


@cache
def template_depth() -> np.ndarray:
    """How far each 2 mm voxel of the box lies inside the template's brain, in mm."""
    return ndimage.distance_transform_edt(ndimage.binary_fill_holes(icbm152() > 0), 2)


@cache
def zones() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where most aligned brains have white matter, grey matter, and ventricles or cisterns, in voxels of 2 mm."""
    template, depth = icbm152(), template_depth()
    grey = (template > 0.66) & (template < 0.8) & (ndimage.minimum_filter(template, 3) > 0.55)
    return template > 0.95, grey & (depth > 5), (template < 0.6) & (depth > 16)


@dataclass(frozen=True)
class Levels:
    """Brightness where white matter's is 1: of grey matter, of the fluid zone's dark and bright end, and of bone.

    The zones hold some of the wrong tissue, so real scans have `grey` at 0.7 to 0.92 in T1, and over 1 otherwise.
    """

    grey: float = 0.0
    dark: float = 0.0
    bright: float = 0.0
    bone: float = 0.0

    @property
    def contrast(self) -> str:
        if self.bone > 1 or not 0.3 < self.grey < 2.2:  # bone is bright in CT alone
            return UNKNOWN
        if self.dark > 0.72 and self.bright > max(1.45 * self.grey, 1.5):
            return "T2w"
        if self.grey < 0.965:
            return "T1w" if self.dark < 0.9 else UNKNOWN
        if self.dark <= 0.72:
            return "FLAIR"
        return "PDw" if self.grey > 1.025 else UNKNOWN


def tissue_levels(head: np.ndarray, inside: np.ndarray) -> Levels:
    """The levels of an aligned `head` in voxels of 2 mm, whose brain mask is `inside`. It is NaN beyond the scan."""
    white, grey, fluid = (zone & inside for zone in zones())
    ratios = []
    for cell in np.ndindex(*np.array(head.shape) // _NEIGHBOURHOOD):
        block = tuple(slice(first * _NEIGHBOURHOOD, (first + 1) * _NEIGHBOURHOOD) for first in cell)
        whites, greys = head[block][white[block]], head[block][grey[block]]
        if min(len(whites), len(greys)) >= 50 and (level := np.median(whites)) > 0:
            ratios.append(np.median(greys) / level)
    if not ratios or not fluid.any() or not (level := np.median(head[white])) > 0:
        return Levels()
    dark, bright = np.percentile(head[fluid], (15, 85)) / level
    skull = head[ndimage.maximum_filter(inside, 5) & ~inside & ~np.isnan(head)]
    bone = np.percentile(skull, 25) / level if skull.size else 0
    return Levels(float(np.median(ratios)), float(dark), float(bright), float(bone))


class RecogniseContrastd(KeyedTransform):
    """Adds "contrast" for the head at "image": `T1w`, `T2w`, `FLAIR`, `PDw` or `unknown`, and a first "alignment".

    One that is not among the `known` contrasts, those of the weights, is a doubt, and is treated as T1 from here on:
    "treated_as" says which.
    """

    def __init__(self, known: Sequence[str] = ("T1w",), keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.known = list(known)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        (head, affine), brain = head_of(data), brain_of(data)
        alignment = register(brain, affine)
        box = MNI_BOX.coarser(2).moved(alignment.to_world)
        aligned = resample(head, affine, box, fill=np.nan)
        levels = tissue_levels(aligned, (resample(brain, affine, box) > 0) & ~np.isnan(aligned))
        contrast, doubts = levels.contrast if alignment.correlation > _LEAST_FIT else UNKNOWN, []
        if contrast == UNKNOWN:
            doubt = "This does not look like a T1-weighted, T2-weighted, FLAIR or proton density MRI."
            doubts.append(Finding("contrast", doubt))
        elif contrast not in self.known:
            known = ", ".join(self.known)
            doubt = f"This looks like a {contrast} scan, and these weights were trained on {known} alone."
            doubts.append(Finding("contrast", doubt))
        found = {**data, "alignment": alignment, "contrast": contrast, "treated_as": "T1w" if doubts else contrast}
        return with_findings(found, doubts, white_to_grey_ratio=1 / levels.grey if levels.grey else 0)
