"""MONAI transforms from scores in the standard frame to a checked result. Labels at "pred" are arrays (X, Y)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.core.findings import Finding
from brainbundles.errors import UsageError
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data

from .frames import from_frame
from .regions import REGIONS, TABLE, main_parts, measure, spoken, without_fluid
from .result import DenseResult

_AT_REST_UM, _FAR_UM = 30, 1500


class ScoresToRegionsd(KeyedTransform):
    """Brings the probabilities at "pred" onto the series' grid, and keeps the largest part of each region.

    A pixel belongs to the likelier region if that reaches `threshold`, or without one if it beats the background.
    """

    usual_key = "pred"

    def __init__(self, threshold: float | None = None, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        if threshold is not None and not 0 < threshold < 1:
            raise UsageError(f"threshold takes a number between 0 and 1, not {threshold}")
        self.threshold = threshold

    def apply(self, data: Data) -> dict[Hashable, Any]:
        regions = from_frame(data["pred"][1:], data["frame"], data["series"].magnitude.shape)
        inside = regions.max(0) >= (self.threshold or 1 - regions.sum(0))
        return {**data, "pred": main_parts((regions.argmax(0) + 1) * inside)}


class DropFluidd(KeyedTransform):
    """Takes the pixels that move like CSF out of the regions, if `enabled`, and measures their share."""

    usual_key = "pred"

    def __init__(self, enabled: bool = True, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.enabled = enabled

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if not self.enabled:
            return dict(data)
        labels = without_fluid(data["series"], data["pred"])
        share = np.count_nonzero(labels != data["pred"]) / max(1, int(np.count_nonzero(data["pred"])))
        doubts = (
            [Finding("fluid", f"{share:.0%} of the outlined pixels move like CSF, and were left out.")]
            if share > 0.2
            else []
        )
        measures = {**data["measures"], "fluid_share": share}
        return {**data, "pred": labels, "measures": measures, "doubts": (*data["doubts"], *doubts)}


class CheckRegionsd(KeyedTransform):
    """Doubts a region that is missing, cut off, outside its `areas` in mm², or whose motion cannot be trusted."""

    usual_key = "pred"

    def __init__(self, areas: Mapping[str, Sequence[float]], keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.areas = areas

    def apply(self, data: Data) -> dict[Hashable, Any]:
        series, labels = data["series"], data["pred"]
        biomarkers, doubts = measure(series, labels), list(series.doubts)
        # Blank rows and columns are padding, and the image ends where they begin.
        inner = np.outer(*(ndimage.binary_erosion(series.magnitude.any(axis)) for axis in (1, 0)))
        for region, index in REGIONS.items():
            name, inside = spoken(region), labels == index
            if region not in biomarkers:
                doubts.append(Finding("region", f"No {name} was found."))
                continue
            area, peak = biomarkers[region].area_mm2, biomarkers[region].peak_displacement_um
            low, high = self.areas[region]
            if not low <= area <= high and series.has_orientation:
                doubts.append(
                    Finding("region", f"The {name} covers {area:.0f} mm², outside the plausible {low} to {high} mm².")
                )
            if np.count_nonzero(inside & ~inner) > 5 / series.pixel_size.min():
                doubts.append(Finding("cut_region", f"The {name} is cut off by the edge of the image."))
            steps = np.abs(np.diff(series.displacement[inside], axis=1, prepend=0)) * series.encoding_frequency
            if (steps.max((1, 2)) > 0.45).mean() > 0.1:
                cause = f"The phase of the {name} jumps by nearly half a turn between gates"
                doubts.append(Finding("unwrapping", f"{cause}, so it may be unwrapped wrongly."))
            elif peak > _FAR_UM:
                cause = f"The {name} moves by {peak:.0f} µm, which is implausible"
                doubts.append(Finding("scale", f"{cause}. Check that encoding_frequency is in cycles/mm."))
            curve = 1000 * np.linalg.norm(series.displacement[inside].mean(0), axis=1)
            if len(curve) > 3 and curve[-1] > max(_AT_REST_UM, 0.6 * curve.max()):
                cause = f"The {name} is still {curve[-1]:.0f} µm from rest at the last gate"
                doubts.append(
                    Finding(
                        "background_phase",
                        f"{cause}: background phase is left, or the gates cover too little of the cycle.",
                    )
                )
        return {**data, "doubts": (*data["doubts"], *doubts)}


class CollectBiomarkersd(KeyedTransform):
    """Adds "result", a `DenseResult`."""

    usual_key = "pred"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        series = data["series"]
        labels = data["pred"].reshape(series.scan.data.shape)
        own = {"series": series, "frame": data["frame"], "sources": data.get("sources", {})}
        result = DenseResult(series.scan, labels, labels > 0, TABLE, data["doubts"], data["measures"], **own)
        return {**data, "result": result}
