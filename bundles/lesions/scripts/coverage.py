"""How much of the white matter a scan shows."""

from collections.abc import Hashable
from typing import Any

from brainbundles.contrasts.recognition import zones
from brainbundles.core.findings import Finding
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, adding, volume_of


class CheckCoveraged(KeyedTransform):
    """Does the aligned "image" hold at least the share `least` of the template's white matter?

    Routine scans miss the crown or the foot of the cerebellum, where little of it lies. The share is always stated.
    """

    def __init__(self, least: float) -> None:
        super().__init__()
        self.least = least

    def apply(self, data: Data) -> dict[Hashable, Any]:
        shown = resample(volume_of(data["image"]), MNI_BOX.affine, MNI_BOX.coarser(2)) > 0
        share = float(shown[zones()[0]].mean())
        doubt = Finding("coverage", f"The scan shows only {share:.0%} of the white matter, so lesions may be missing.")
        told = {"coverage_percent": round(100 * share, 1)}
        return adding(
            with_findings(data, [doubt] if share < self.least else []), columns=told, entries={"lesions": told}
        )
