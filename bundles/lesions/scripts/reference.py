"""Scoring against plain masks, which know no regions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels
from brainbundles.transforms.volume import Data

_ONE_LABEL = LabelTable((Label(1, "Lesions", "#f2473f"),))


def without_regions(data: Data) -> Data:
    result = data["result"]
    return {**data, "result": replace(result, labels=(result.labels > 0).view(np.uint8), table=_ONE_LABEL)}


def read_mask(path: Path, result: Segmentation) -> np.ndarray:
    mask = on_reference_grid(read_labels(path), result.scan) > 0
    if not mask.any():
        raise InputError(path, "holds no lesion, so it has no Dice; score it by brainbundles evaluate --lesions")
    return mask.view(np.uint8)
