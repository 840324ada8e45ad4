"""The reference for evaluation."""

from pathlib import Path

import numpy as np

from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels


def read_mask(path: Path, result: Segmentation) -> np.ndarray:
    """1 wherever the file has any label."""
    mask = on_reference_grid(read_labels(path), result.scan) > 0
    if not mask.any():
        raise InputError(path, "labels nothing; give a brain mask")
    return mask.astype(np.uint8)
