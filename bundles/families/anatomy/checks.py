"""The step that doubts an aligned brain's anatomy."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from brainbundles.core.findings import Finding
from brainbundles.core.scan import Scan
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, volume_of

from .abnormal_tissue import largest_abnormal_region
from .cerebellum import lacks_cerebellum


def is_scaled_to_template(scan: Scan, to_world: np.ndarray) -> bool:
    """The brain lies on a template's grid, in its place, and has its size. Most people's have 0.55 to 0.83 of that."""
    origin = np.linalg.inv(scan.affine)[:3, 3]  # most templates have it at the centre of a voxel
    on_grid = np.allclose(origin, origin.round(), rtol=0, atol=1e-3) or "_space-" in scan.path.name
    shift = np.linalg.norm((to_world - np.eye(4)) @ (0, -20, 10, 1))
    return bool(on_grid and shift < 15 and np.linalg.det(to_world) > 0.87)


class CheckAnatomyd(KeyedTransform):
    """Has the brain of "scan" at "mask" the person's own size, its cerebellum, and no large infarct or mass?

    Without "alignment" it passes.
    """

    usual_key = "mask"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask, grid, alignment = volume_of(data["mask"]) != 0, grid_of(data["mask"]), data.get("alignment")
        if alignment is None or alignment.correlation < 0.65:  # the template's places mean nothing then
            return dict(data)
        if is_scaled_to_template(data["scan"], alignment.to_world):
            doubt = "The scan was scaled to the MNI template, so its volumes are not the person's. Give the original."
            data = with_findings(data, [Finding("template_space", doubt)])
        fits = alignment.correlation > 0.91 and alignment.rotation < 65
        if data.get("stripped") and not fits and lacks_cerebellum(mask, grid.affine):
            doubt = (
                "The cerebellum is missing: it was stripped off with the skull. That misleads the alignment, and so "
                "the labels; give the whole head, or the whole brain."
            )
            return with_findings(data, [Finding("no_cerebellum", doubt)])
        region, doubts = largest_abnormal_region(data["scan"].data, mask, grid, alignment), []
        if region.share_of_limit > 1:
            side = "left" if region.across < 0 else "right"
            doubt = (
                f"Abnormal tissue lies {'near the midline' if abs(region.across) < 8 else f'on the {side}'}: "
                f"{region.millilitres:.0f} mL or more are far {'brighter' if region.is_bright else 'darker'} than "
                "usual, as in an infarct, a tumour or another lesion. It is labelled as if it were healthy."
            )
            doubts.append(Finding("abnormal_tissue", doubt))
        return with_findings(data, doubts, abnormal_tissue_ml=region.millilitres)
