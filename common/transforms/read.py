"""Reading and checking a scan."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
from monai.data import MetaTensor
from torch import Tensor

from ..core.scan import Scan
from ..core.voxels import in_order
from ..errors import UsageError
from ..io.formats.lazy_image import LPS_TO_RAS, LazyImage
from ..io.read import read_scan, scan_from
from .doubts import header_doubts, with_findings
from .keyed import KeyedTransform
from .volume import Data, to_image


def _scan_of(image: MetaTensor) -> Scan:
    voxels = Tensor.numpy(image.detach().cpu())
    voxels = voxels[0] if voxels.ndim == 4 and len(voxels) == 1 else voxels
    affine = np.array(image.affine.cpu().numpy(), float)
    # MONAI Deploy's bundle operator hands over its NIfTI affine, even where an earlier operator has said LPS.
    if image.meta.get("space") == "LPS" and not np.array_equal(affine, image.meta.get("nifti_affine_transform", ())):
        affine = LPS_TO_RAS @ affine
    stored = LazyImage(voxels.shape, voxels.dtype, affine, voxels.copy, ())
    return scan_from(stored, Path(str(image.meta.get("filename_or_obj", "image"))))


class ReadScand(KeyedTransform):
    """Replaces "image" by a tensor (1, X, Y, Z) on the scan's own grid, and adds "scan" and the header's "doubts".

    "image" is a path, a `Scan`, or a `MetaTensor` of one channel or none, which is checked and repaired as a file is.
    """

    def apply(self, data: Data) -> dict[Hashable, Any]:
        given = data["image"]
        if isinstance(given, MetaTensor):
            scan = _scan_of(given)
        elif isinstance(given, np.ndarray | Tensor):
            raise UsageError('"image" is an array without an affine; give a path or a MetaTensor')
        else:
            scan = given if isinstance(given, Scan) else read_scan(given)
        image = to_image(in_order(scan.data, "C"), scan.affine)
        image.meta["filename_or_obj"] = str(scan.path)  # by which MONAI's SaveImaged names its files
        return with_findings({**data, "scan": scan, "image": image}, header_doubts(scan))
