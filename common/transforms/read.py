"""Reading and checking a scan."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from ..io.read import read_scan
from ..scan import Scan
from .volume import Data, to_image


class ReadScand(Transform):
    """Replaces the path (or `Scan`) at "image" by a tensor (1, X, Y, Z) on the scan's own grid, and adds "scan"."""

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        scan = data["image"] if isinstance(data["image"], Scan) else read_scan(data["image"])
        return {**data, "scan": scan, "image": to_image(np.ascontiguousarray(scan.data), scan.affine)}
