"""Quality checks. Each adds its numbers to "measures", and a sentence to "doubts" for whatever looks wrong."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from operator import call
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..atlas.registration import icbm152, register
from ..core.findings import Finding, codes_of
from ..core.grid import MNI_BOX, Grid, resample
from ..core.label_table import LabelTable
from ..core.scan import Scan
from ..kernels.threads import on_threads
from . import cuts, detail
from .doubts import header_doubts, with_findings
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, volume_of

LEAST_T1_RATIO = 1.18
_Found = tuple[list[Finding], dict[str, float]]


class CheckBraind(KeyedTransform):
    """Is the brain at "mask" of an adult's size, whole, still, and in slices of at most `thickest_slice` mm?"""

    usual_key = "mask"

    def __init__(self, thickest_slice: float = 4.5, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.thickest_slice = thickest_slice

    def apply(self, data: Data) -> dict[Hashable, Any]:
        mask, grid = volume_of(data["mask"]).astype(bool, copy=False), grid_of(data["mask"])
        volume = np.count_nonzero(mask) * grid.voxel_volume / 1000
        scan = data["scan"] if "scan" in data and data["scan"].data.shape == mask.shape else None
        checks = [partial(self._check_extent, data, scan, mask, grid, volume)]
        checks += [partial(self._check_detail, scan.data, mask, grid.spacing)] if scan and volume > 300 else []
        for doubts, measures in on_threads(call, checks):
            data = with_findings(data, doubts, **measures)
        return dict(data)

    def _check_extent(self, data: Data, scan: Scan | None, mask: np.ndarray, grid: Grid, volume: float) -> _Found:
        cut = cuts.area_on_edge(mask, grid)
        thickness = float(voxel_sizes(data["scan"].affine if "scan" in data else grid.affine).max())
        if scan and not data.get("stripped", True):
            cut = max(cut, cuts.area_on_padding(scan.data, mask, grid))
        doubts, measures = [], {"mask_volume_ml": volume, "cut_area_cm2": cut, "slice_spacing_mm": thickness}
        if data.get("stripped"):
            measures["flat_area_cm2"] = cuts.flat_area(mask, grid)
        if thickness > self.thickest_slice + 0.01:
            limit = f"this bundle is trusted up to {self.thickest_slice:g} mm"
            doubts.append(
                Finding("thick_slices", f"The slices are too thick: they lie {thickness:.3g} mm apart, and {limit}.")
            )
        if not 750 <= volume <= 2400:
            kind = "too_small" if volume < 750 else "too_large"
            doubts.append(Finding(kind, f"The brain mask holds {volume:.0f} mL, where an adult's holds 750 to 2400."))
        if scan and (blank := cuts.area_on_blank_slices(scan.data, mask, grid)) > 12:
            doubts.append(Finding("gaps", f"Slices are missing: blank ones cut through {blank:.0f} cm² of the brain."))
        elif cut > 12:  # the brain stem alone leaves a scan through some 3 cm²
            doubts.append(
                Finding("cut", f"The brain lies partly outside the image: its edge cuts through {cut:.0f} cm² of it.")
            )
        elif (flat := measures.get("flat_area_cm2", 0)) > 20:  # whole brains reach 14 cm²
            doubts.append(
                Finding("cut", f"A part of the stripped brain is cut off: it ends in a flat face of {flat:.0f} cm².")
            )
        if scan and "not_finite" in codes_of(scan.notes):
            holes = mask & ((scan.data == 0) | (scan.data == scan.data.min()))
            if (lost := ndimage.binary_erosion(holes, iterations=2).sum() * grid.voxel_volume / 1000) > 0.5:
                doubts.append(
                    Finding("gaps", f"A part of the brain is missing: over {lost:.1f} mL of it are NaN or infinite.")
                )
        return doubts, measures

    def _check_detail(self, volume: np.ndarray, mask: np.ndarray, mm: np.ndarray) -> _Found:
        cube, inner = detail.brain_cube(volume, mask, mm)
        if mm.max() > 5.5 or mm.min() > 2.3 or inner.sum() < 20_000 or not np.ptp(np.percentile(cube[inner], (10, 90))):
            return [], {}
        along = [partial(detail.edge_coherence, cube, inner, axis) for axis in range(3) if mm[axis] <= 2.3]
        true, *coherences = on_threads(call, [partial(detail.true_slice_spacing, cube, inner), *along])
        true, coherence = max(true, detail.repeated_slice_spacing(volume, mm)), min(coherences)
        if true > max(self.thickest_slice, 5.5, 1.8 * mm.max()):  # the estimate is good to a millimetre
            doubt = f"The slices are too thick: they lay about {true:.0f} mm apart, and were resampled to thinner ones."
            return [Finding("resampled_slices", doubt)], {"true_slice_spacing_mm": true}
        doubt = "The head moved during the scan: motion has left ripples and double edges, which distort the labels."
        doubts = [Finding("motion", doubt)] if coherence < 0.1 else []
        return doubts, {"true_slice_spacing_mm": true, "edge_coherence": coherence}


class CheckBrainShaped(KeyedTransform):
    """Has "mask" the shape of a brain? This needs no contrast. Real brains reach 0.95, and an ellipsoid 0.84."""

    usual_key = "mask"

    def apply(self, data: Data) -> dict[Hashable, Any]:
        fit = register(volume_of(data["mask"]).astype(np.float32), grid_of(data["mask"]).affine).correlation
        doubt = Finding("outline", f"The mask does not look like a human brain (correlation {fit:.2f}).")
        return with_findings(data, [] if fit >= 0.9 else [doubt], outline_correlation=fit)


class CheckAlignmentd(KeyedTransform):
    """Does "alignment" reach `least_correlation` with the template, the way up that the header says?

    The template is T1-weighted. Well aligned, T1 and FLAIR reach over 0.9, T2 about 0.85, and CT under 0.5.
    """

    usual_key = "alignment"

    def __init__(self, least_correlation: float = 0.85, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.least_correlation = least_correlation

    def apply(self, data: Data) -> dict[Hashable, Any]:
        fit, rotation = data["alignment"].correlation, data["alignment"].rotation
        doubts = header_doubts(data["scan"]) if "scan" in data else []
        if fit < self.least_correlation:
            doubt = f"The alignment to the template failed (correlation {fit:.2f}), or the anatomy is very unusual."
            doubts.append(Finding("alignment", doubt))
        elif rotation > 65:
            doubt = (
                f"The header's orientation does not fit the anatomy: the brain is turned by {rotation:.0f}°. "
                "It was segmented upright, but left and right may be swapped; mend the header."
            )
            doubts.append(Finding("rotation", doubt))
        return with_findings(data, doubts, template_correlation=fit, rotation_degrees=rotation)


class CheckAlignedT1d(KeyedTransform):
    """`CheckAlignmentd`, and: is "image" T1-weighted, with white matter at least `least_ratio` times as bright as grey?

    The image is aligned and normalised. Research scans reach 1.18 to 1.6; spin echo and gadolinium can stay below.
    """

    def __init__(self, least_ratio: float = LEAST_T1_RATIO, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.least_ratio = least_ratio

    def apply(self, data: Data) -> dict[Hashable, Any]:
        template = icbm152()
        image = resample(volume_of(data["image"]), MNI_BOX.affine, MNI_BOX.coarser(2))
        inner = ndimage.minimum_filter((template > 0) & (image > 0), 5)
        white, grey = image[inner & (template > 0.97)], image[inner & (template > 0.68) & (template < 0.8)]
        contrast = float(np.median(white) / np.median(grey)) if white.size and grey.size else 0.0
        if contrast >= 1.08:
            weak = (
                f"The T1 contrast is weak: white matter is only {contrast - 1:.0%} brighter than grey, so deep nuclei "
                "and parts of the cortex may be labelled as white matter. The bundle slant is made for such scans."
            )
            doubts = [Finding("contrast", weak)] if contrast < self.least_ratio else []
            return with_findings(CheckAlignmentd()(data), doubts, white_to_grey_ratio=contrast)
        doubt = (
            "This does not look like a T1-weighted scan: white matter is not brighter than grey. "
            "T2, FLAIR, proton density and CT need another model."
        )
        # Another contrast alone lowers the correlation, however good the alignment.
        return with_findings(CheckAlignmentd(0.75)(data), [Finding("contrast", doubt)], white_to_grey_ratio=contrast)


class CheckVolumesd(KeyedTransform):
    """Are the labels at "pred" plausible, and is their "confidence" at least `least_confidence`?

    `shares` gives the least and most of all labelled voxels for some groups of `table`.
    """

    usual_key = "pred"

    def __init__(
        self,
        table: LabelTable,
        shares: Mapping[str, Sequence[float]],
        least_confidence: float,
        keys: Keys = None,
        **names: Any,
    ) -> None:
        super().__init__(keys, **names)
        self.table, self.shares, self.least_confidence = table, shares, least_confidence

    def apply(self, data: Data) -> dict[Hashable, Any]:
        labels = volume_of(data["pred"])
        counts = np.bincount(labels[labels > 0], minlength=max(self.table.channel_ids) + 1)
        share = {label: counts[label.index] / max(counts.sum(), 1) for label in self.table}
        doubts = []
        for group, (least, most) in self.shares.items():
            members = [value for label, value in share.items() if label.group == group]
            if members and not least <= sum(members) <= most:
                doubts.append(f"{group}: {sum(members):.1%} of the brain, not {least:.1%} to {most:.1%}.")
        left, right = (sum(v for label, v in share.items() if label.side == side) for side in ("left", "right"))
        asymmetry = 2 * (left - right) / (left + right) if left + right else 0.0
        if abs(asymmetry) > 0.12:
            doubts.append(f"The hemispheres differ in volume by {abs(asymmetry):.0%}.")
        if len(missing := [label.name for label, value in share.items() if not value]) > max(2, len(share) // 30):
            doubts.append(f"{len(missing)} structures were not found, among them {missing[0]}.")
        if data["confidence"] < self.least_confidence:
            doubts.append(f"The network is unsure of its labels (mean probability {data['confidence']:.2f}).")
        found = [Finding("labels", doubt) for doubt in doubts]
        return with_findings(data, found, hemisphere_asymmetry=asymmetry, confidence=data["confidence"])
