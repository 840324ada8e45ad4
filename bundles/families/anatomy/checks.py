"""The step that doubts an aligned brain's anatomy."""

from collections.abc import Hashable
from typing import Any

from brainbundles.core.findings import Finding
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, volume_of

from .abnormal_tissue import largest_abnormal_region
from .cerebellum import lacks_cerebellum


class CheckAnatomyd(KeyedTransform):
    """Has the brain of "scan" at "mask" its cerebellum, and no large infarct or mass? Without "alignment" it passes."""

    usual_key = "mask"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask, grid, alignment = volume_of(data["mask"]) != 0, grid_of(data["mask"]), data.get("alignment")
        if alignment is None or alignment.correlation < 0.65:  # the template's places mean nothing then
            return dict(data)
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
