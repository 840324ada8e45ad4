"""The step that measures cortical thickness, and says when the scan cannot support it."""

from collections.abc import Callable, Iterable
from operator import call
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes

from brainbundles.bundle.failures import describe
from brainbundles.core.findings import Finding
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.core.totals import CORTEX as LOBES
from brainbundles.core.voxels import box_around, in_order
from brainbundles.kernels.threads import on_threads
from brainbundles.report.slices import frame
from brainbundles.transforms.background import zero_background

from .cortex import MARGIN, Cortex, measure_cortex
from .smoothing import filtered
from .thickness_outputs import Columns, Thickness, with_thickness, without_thickness
from .tissue_levels import CORTEX, FLUID, OTHER, WHITE

WHOLE = "Cerebral cortex"
COARSEST_MM = 1.5


def _kind(label: Label) -> int:
    if label.group in LOBES:
        return CORTEX
    return WHITE if label.group == "Cerebral white matter" else FLUID if label.tissue == "CSF" else OTHER


def _nearest(count: int, onto: int) -> np.ndarray:
    """For each of `onto` voxels, the nearest of the `count` that span the same length."""
    return ((np.arange(onto) + 0.5) * count / onto).astype(int)


def _resized(volume: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """By Lanczos's kernel: linear interpolation would blur away the narrow sulci."""
    for axis, (count, onto) in enumerate(zip(volume.shape, shape, strict=True)):
        if count != onto:
            distances = ((np.arange(onto)[:, None] + 0.5) * count / onto - 0.5 - np.arange(count)) / max(
                count / onto, 1
            )
            weights = np.sinc(distances) * np.sinc(distances / 3) * (np.abs(distances) < 3)
            weights = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
            volume = np.moveaxis(np.tensordot(weights, volume, (1, axis)), 0, axis)
    return volume


def _on_usual_scale(image: np.ndarray, kinds: np.ndarray) -> np.ndarray | None:
    """`image` with white matter near 1, and rid of an offset such as z-scores have. None unless it is like T1."""
    white, cortex = image[kinds == WHITE], image[kinds == CORTEX]
    bright, dark = np.median(white[::7]), np.percentile(cortex[::7], 1)
    if not bright > np.median(cortex[::7]) > dark:
        return None
    return image / bright if 0 <= dark < 0.65 * bright else 0.3 + 0.7 * (image - dark) / (bright - dark)


def _regridded(volume: np.ndarray, shape: Iterable[int]) -> np.ndarray:
    """By the nearest voxel."""
    for axis, (count, onto) in enumerate(zip(volume.shape, shape, strict=True)):
        volume = volume if count == onto else volume.take(_nearest(count, onto), axis)
    return volume


class MeasureThickness:
    """Gives a T1 result its `thickness`, for the labels that `table` puts in a lobe, and any other None.

    It has a status of its own, so it never fails a scan or makes its labels doubtful.
    """

    def __init__(self, table: LabelTable, enabled: bool = True) -> None:
        self.enabled, self.has_cortex = enabled, {CORTEX, WHITE} <= {*map(_kind, table)}
        self.cortical = [label for label in table if _kind(label) == CORTEX]
        self.ids = np.array(sorted(table.channel_ids))
        kinds = {label.index: _kind(label) for label in table}
        self.kinds = np.array([kinds.get(index, 0) for index in self.ids], np.uint8)

    def __call__(self, result: Segmentation) -> Segmentation:
        if not self.enabled or not self.has_cortex:
            return result.adding(attributes={"thickness": None})
        if result.contrast not in (None, "T1w"):
            return without_thickness(result, "none", f"it needs a T1 scan, and this one is {result.contrast}")
        try:
            # Parts of it keep only one core busy. The result caches the other two, which its outputs need.
            jobs: list[Callable[[], Any]] = [lambda: self._measure(result), lambda: (frame(result), result.volumes)]
            found = on_threads(call, jobs)[0]
            return without_thickness(result, "none", found) if isinstance(found, str) else with_thickness(result, found)
        except Exception as error:  # The labels are good whatever happens here, even if memory runs out.
            return without_thickness(result, "failed", describe(error))

    def _measure(self, result: Segmentation) -> Thickness | str:
        """Or else why the scan has none."""
        scan, labels = result.scan, (result.unmerged or result).labels
        box, sizes = box_around(labels > 0, 3), voxel_sizes(scan.affine)
        row_of = np.zeros(self.ids[-1] + 1, np.min_scalar_type(len(self.ids)))
        row_of[self.ids] = range(len(self.ids))
        own, image = on_threads(lambda volume: in_order(volume[box], "C"), [labels, zero_background(scan.data)])
        own = row_of.take(own, mode="clip")
        shape = np.where((sizes > 0.85) & (sizes < 1.25), own.shape, np.ceil(sizes * own.shape - 0.01)).astype(int)
        spacing = sizes * own.shape / shape
        rows = np.pad(_regridded(own, shape), MARGIN)
        kinds = self.kinds.take(rows)
        if not (kinds == CORTEX).any() or not (kinds == WHITE).any():
            return "no cortex was found"

        image = np.ascontiguousarray(_resized(image, shape), np.float32)
        if (scaled := _on_usual_scale(np.pad(image, MARGIN, "edge"), kinds)) is None:
            return "it needs a T1 scan, in which the cortex is darker than white matter"
        blur = 0.5 if sizes.min() < COARSEST_MM else 0  # Coarse voxels have averaged the noise away already.
        cortex = measure_cortex(scaled, kinds, spacing, blur)

        above = rows[tuple(cortex.above)]
        sums, areas = (
            np.bincount(above, each, len(self.ids)) for each in (cortex.thickness * cortex.area, cortex.area)
        )

        def mean(members: list[Label]) -> float | None:
            at = np.searchsorted(self.ids, [label.index for label in members])
            return round(float(sums[at].sum() / areas[at].sum()), 3) if areas[at].sum() else None

        groups = {WHOLE: self.cortical} | {
            lobe: members for lobe in sorted(LOBES) if (members := [x for x in self.cortical if x.group == lobe])
        }
        lobes = {
            name: (mean(members), *(mean([x for x in members if x.side == side]) for side in ("left", "right")))
            for name, members in groups.items()
        }
        volume = np.zeros(labels.shape, np.float32, "F")  # as its file has it
        smooth = _regridded(_map(cortex, kinds == CORTEX)[(slice(MARGIN, -MARGIN),) * 3], own.shape)
        volume[box] = in_order(smooth * (self.kinds.take(own) == CORTEX), "F")
        doubts = _doubts(result, cortex.contrast, lobes[WHOLE][0] or 0)
        on_scan = [part.start + _nearest(*counts) for part, *counts in zip(box, own.shape, shape, strict=True)]
        voxels = np.stack([places[at - MARGIN] for places, at in zip(on_scan, cortex.above, strict=True)])
        columns = Columns(voxels, cortex.thickness, cortex.area)
        return Thickness(volume, {label: mean([label]) for label in self.cortical}, lobes, columns, doubts)


def _map(cortex: Cortex, inside: np.ndarray) -> np.ndarray:
    """One column is noisy, so the map shows the mean over 3 mm."""
    known, total = (cortex.nearest >= 0) & inside, np.zeros(inside.shape, np.float32)
    at = np.flatnonzero(known)
    total.ravel()[at] = cortex.thickness.take(cortex.nearest.take(at))
    total, share = on_threads(lambda each: filtered(each, [np.ones(3)] * 3), (total, known))
    return np.divide(total, np.maximum(share, 0.01, out=share), out=total).round(2, out=total)


def _doubts(result: Segmentation, contrast: float, mean: float) -> tuple[str, ...]:
    sizes, causes = voxel_sizes(result.scan.affine), []
    axes = result.scan.affine[:3, :3] / sizes
    if result.doubts:
        causes.append("the labels are doubtful")
    if contrast < 0.08:
        causes.append(f"the cortex is only {contrast:.0%} darker than white matter")
    if sizes.max() > COARSEST_MM + 0.01:
        causes.append(f"the slices lie {sizes.max():.3g} mm apart, and it is trusted up to {COARSEST_MM} mm")
    if np.abs(axes.T @ axes - np.eye(3)).max() > 0.1:
        causes.append("the voxels are sheared")
    if not causes and not 1.6 <= mean <= 3.6:
        causes.append(f"its mean is {mean:.1f} mm, where an adult's is 1.6 to 3.6")
    return (Finding("thickness", f"The cortical thickness is doubtful: {'; '.join(causes)}."),) if causes else ()
