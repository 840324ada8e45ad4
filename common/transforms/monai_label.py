"""What MONAI Label's own `monaibundle` app needs from a bundle's postprocessing."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..core.segmentation import Segmentation
from ..io.formats.slicer_segments import numbered_for_slicer, qc_of
from .volume import to_image


def is_its_request(data: Mapping[Hashable, Any]) -> bool:
    return {"model", "description", "image_path"} <= data.keys()


def as_its_reply(result: Segmentation) -> dict[Hashable, Any]:
    """It writes "pred", whose values it names by the metadata's channels, and sends "result" as JSON."""
    labels, _ = numbered_for_slicer(result.labels, result.table)
    return {"pred": to_image(labels.astype(np.int16), result.scan.affine), "result": {"qc": qc_of(result)}}
