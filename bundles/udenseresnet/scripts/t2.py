"""A T2 scan as the second channel: on the T1's grid."""

from collections.abc import Hashable
from typing import Any

from brainbundles.contrasts.alignment import align_rigidly
from brainbundles.core.findings import Finding
from brainbundles.core.grid import resample_mean
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError
from brainbundles.io.read import read_scan
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, volume_of

from .pairs import t2_of


class AddT2d(KeyedTransform):
    """Adds "t2": the T2 scan beside "scan", on its grid. One on another grid is aligned to the brain at "mask"."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan, mask = data["scan"], volume_of(data["mask"])
        t2 = read_scan(path := t2_of(scan.path))
        try:
            volume = zero_background(on_reference_grid(t2, scan))
        except InputError:
            volumes = [zero_background(each.data) for each in (scan, t2)]
            motion = align_rigidly(volumes, (scan.affine, t2.affine), mask)
            volume = resample_mean(volumes[1], t2.affine, grid_of(data["mask"]).moved(motion))
        if (covered := float((volume[mask] > 0).mean())) < 0.5:
            raise InputError(path, f"covers only {covered:.0%} of the brain in {scan.path.name}; check the pair")
        doubts = (
            [Finding("t2_coverage", f"The T2 scan covers only {covered:.0%} of the brain.")] if covered < 0.95 else []
        )
        return with_findings({**data, "t2": volume}, doubts, t2_coverage=covered)
