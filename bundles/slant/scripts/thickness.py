"""The step that measures cortical thickness, and says when the scan cannot support it."""

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from brainbundles.core.findings import Finding
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.segmentation import Segmentation
from brainbundles.core.totals import CORTEX as LOBES
from brainbundles.errors import InputError, UsageError
from brainbundles.transforms.background import zero_background

from .cortex import MARGIN, measure_cortex
from .thickness_outputs import Thickness, with_thickness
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


class MeasureThickness:
    """Gives a result its `thickness`, for the labels that `table` puts in a lobe, or None unless `enabled`.

    In any other contrast than T1 it is measured within the labels alone, which is a doubt. So are coarse voxels.
    """

    def __init__(self, table: LabelTable, enabled: bool = True) -> None:
        self.enabled = enabled
        self.cortical = [label for label in table if _kind(label) == CORTEX]
        self.ids = np.array(sorted(table.channel_ids))
        kinds = {label.index: _kind(label) for label in table}
        self.kinds = np.array([kinds.get(index, 0) for index in self.ids], np.uint8)
        if enabled and not {CORTEX, WHITE} <= set(kinds.values()):
            raise UsageError(
                "thickness needs labels whose groups are 'Cerebral white matter' and lobes such as 'Frontal lobe'"
            )

    def __call__(self, result: Segmentation) -> Segmentation:
        if not self.enabled:
            return result.adding(attributes={"thickness": None})
        scan, labels = result.scan, (result.unmerged or result).labels
        (box,) = ndimage.find_objects((labels > 0).view(np.uint8)) or [(slice(0, 1),) * 3]
        box = tuple(slice(max(part.start - 3, 0), part.stop + 3) for part in box)
        own, sizes = np.searchsorted(self.ids, labels[box]).astype(np.int32), voxel_sizes(scan.affine)
        shape = np.where((sizes > 0.85) & (sizes < 1.25), own.shape, np.ceil(sizes * own.shape - 0.01)).astype(int)
        spacing = sizes * own.shape / shape
        rows = np.pad(own[np.ix_(*map(_nearest, own.shape, shape))], MARGIN)
        kinds = np.ascontiguousarray(self.kinds[rows])
        if not (kinds == CORTEX).any() or not (kinds == WHITE).any():
            raise InputError(scan.path, "no cortex was found, so it has no thickness; run it without that setting")

        image = np.pad(_resized(zero_background(scan.data)[box].astype(np.float32), shape), MARGIN, "edge")
        scaled = _on_usual_scale(image, kinds) if result.contrast in (None, "T1w") else None
        painted = np.array([0.2, 0.65, 1, 0.2, 0.65], np.float32)[kinds] if scaled is None else scaled
        blur = 0.5 if sizes.min() < COARSEST_MM else 0  # Coarse voxels have averaged the noise away already.
        cortex = measure_cortex(np.ascontiguousarray(painted, np.float32), kinds, spacing, blur)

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
        # One column is noisy, so the map shows the mean over 3 mm.
        known = (cortex.nearest >= 0) & (kinds == CORTEX)
        total, share = (
            ndimage.uniform_filter(each, 3, np.float32)[
                np.ix_(*(MARGIN + at for at in map(_nearest, shape, own.shape)))
            ]
            for each in (np.append(cortex.thickness, np.float32(0))[cortex.nearest] * known, known.view(np.uint8))
        )
        volume = np.zeros(labels.shape, np.float32)
        volume[box] = np.where((self.kinds[own] == CORTEX) & (share > 0.01), total / share.clip(0.01), 0).round(2)
        thickness = Thickness(volume, {label: mean([label]) for label in self.cortical}, lobes)
        doubts = _doubts(scan.affine, None if scaled is None else cortex.contrast, lobes[WHOLE][0] or 0)
        return with_thickness(result, thickness).adding(doubts=doubts)


def _doubts(affine: np.ndarray, contrast: float | None, mean: float) -> list[str]:
    sizes, causes = voxel_sizes(affine), []
    axes = affine[:3, :3] / sizes
    if contrast is None:
        causes.append("it needs a T1-weighted scan, and here was measured within the labels, which are too thick")
    elif contrast < 0.08:
        causes.append(f"the cortex is only {contrast:.0%} darker than white matter")
    if sizes.max() > COARSEST_MM + 0.01:
        causes.append(f"the slices lie {sizes.max():.3g} mm apart, and it is trusted up to {COARSEST_MM} mm")
    if np.abs(axes.T @ axes - np.eye(3)).max() > 0.1:
        causes.append("the voxels are sheared")
    if not causes and not 1.6 <= mean <= 3.6:
        causes.append(f"its mean is {mean:.1f} mm, where an adult's is 1.6 to 3.6")
    return [Finding("thickness", f"The cortical thickness is doubtful: {'; '.join(causes)}.")] if causes else []
