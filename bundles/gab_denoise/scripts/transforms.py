"""Into the denoiser, and out of it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from nibabel.orientations import apply_orientation, io_orientation

from brainbundles.core.findings import Finding
from brainbundles.errors import InputError
from brainbundles.io.results.record import encode_json
from brainbundles.transforms.crop import in_ras_order
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, adding, grid_of, volume_of


class StackScanAndMaskd(KeyedTransform):
    """Stacks the scan as it was read, and "mask", as "image". In RAS order, so the stored order changes nothing."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan = data["scan"]
        if not volume_of(data["image"])[volume_of(data["mask"])].any():
            raise InputError(scan.path, "is blank within the brain mask; check the scan and the mask")
        (volume, affine), (mask, _) = (in_ras_order(each, scan.affine) for each in (scan.data, volume_of(data["mask"])))
        stack = np.ascontiguousarray(np.stack([volume, mask]), np.float32)
        return {**data, "image": MetaTensor(torch.from_numpy(stack), affine=torch.from_numpy(affine))}


class DenoisedToScand(KeyedTransform):
    """Adds "pred", in the scan's order of axes, as "denoised" and as a file of the result."""

    usual_key = "pred"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        to_scan = np.linalg.solve(data["scan"].affine, grid_of(data["image"]).affine)
        denoised = apply_orientation(volume_of(data["pred"]), io_orientation(to_scan))
        sidecar = encode_json({"SkullStripped": _is_stripped(data["scan"].data, volume_of(data["mask"]))})
        return adding({**data, "denoised": denoised}, files={"T1w.nii.gz": denoised, "T1w.json": sidecar})


def _is_stripped(scan: np.ndarray, mask: np.ndarray) -> bool:
    """Whether next to nothing but one background value lies outside the brain."""
    outside = scan[~mask.astype(bool)]
    return not outside.size or bool(np.count_nonzero(outside != np.median(outside)) < 0.1 * mask.sum())


class CheckRemovedd(KeyedTransform):
    """Is what was removed from the brain, as a share of its intensities' spread, at most `most`?"""

    usual_key = "denoised"

    def __init__(self, most: float) -> None:
        super().__init__()
        self.most = most

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask = volume_of(data["mask"])
        before, after = data["scan"].data[mask].astype(float), data["denoised"][mask]
        removed = float(np.std(before - after))
        share = removed / before.std() if removed else 0.0
        doubt = Finding("noise", f"The scan is mostly noise: what was removed has {share:.0%} of its spread.")
        return with_findings(data, [doubt] if share > self.most else [], removed_rms=removed, removed_share=share)
