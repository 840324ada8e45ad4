"""What MONAI Label's own `monaibundle` app needs from a bundle's postprocessing."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..core.label_table import numbered_for_slicer
from ..core.segmentation import Segmentation
from .volume import to_image


def is_its_request(data: Mapping[Hashable, Any]) -> bool:
    return {"model", "description", "image_path"} <= data.keys()


def qc_of(result: Segmentation) -> dict[str, Any]:
    """The doubts about a result, as in its `_dseg.json`."""
    return {"status": "doubtful" if result.doubts else "ok", "reasons": list(result.doubts)}


def as_its_reply(result: Segmentation) -> dict[Hashable, Any]:
    """It writes "pred", whose values it names by the metadata's channels, and sends "result" as JSON."""
    labels, _ = numbered_for_slicer(result.labels, result.table)
    return {"pred": to_image(labels.astype(np.int16), result.scan.affine), "result": {"qc": qc_of(result)}}
