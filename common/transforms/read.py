"""Reading and checking a scan."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..core.scan import Scan
from ..io.read import read_scan
from .volume import Data, to_image


class ReadScand(Transform):
    """Replaces the path (or `Scan`) at "image" by a tensor (1, X, Y, Z) on the scan's own grid, and adds "scan"."""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        scan = data["image"] if isinstance(data["image"], Scan) else read_scan(data["image"])
        image = to_image(np.ascontiguousarray(scan.data), scan.affine)
        image.meta["filename_or_obj"] = str(scan.path)  # by which MONAI's SaveImaged names its files
        return {**data, "scan": scan, "image": image}
