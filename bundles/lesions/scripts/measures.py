"""The size and place of each lesion, and the load and count in all and by region."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage
from scipy.spatial.distance import pdist

from brainbundles.core.label_table import Label
from brainbundles.core.segmentation import Segmentation

from .regions import CONNECTED

# A lesion's furthest voxels along so many directions span its longest diameter to within 1%.
_DIRECTIONS = np.random.default_rng(0).normal(size=(3, 400))


@dataclass(frozen=True)
class Lesion:
    """`centre` is its centre of mass, and `inside` a voxel of it near that: RAS+ mm."""

    region: Label
    volume_mm3: float
    diameter_mm: float
    centre: np.ndarray
    inside: np.ndarray


def find_lesions(result: Segmentation) -> list[Lesion]:
    """The connected parts of each region's label, largest first."""
    affine, lesions = result.scan.affine, []
    boxes = dict(enumerate(ndimage.find_objects(result.labels), 1))
    for region in result.table:
        if box := boxes.get(region.index):
            parts, _ = ndimage.label(result.labels[box] == region.index, CONNECTED)
            for voxels in ndimage.value_indices(parts, ignore_value=0).values():
                points = apply_affine(affine, np.column_stack(voxels) + [side.start for side in box])
                lesions.append(_measured(region, points, result))
    return sorted(lesions, key=lambda lesion: -lesion.volume_mm3)


def _measured(region: Label, points: np.ndarray, result: Segmentation) -> Lesion:
    outermost = points[np.unique([(points @ direction).argmax() for direction in _DIRECTIONS.T])]
    diameter = pdist(outermost).max(initial=0) + voxel_sizes(result.scan.affine).min()
    median = np.median(points, 0)
    inside = points[np.linalg.norm(points - median, axis=1).argmin()]
    return Lesion(region, len(points) * result.scan.voxel_volume, float(diameter), points.mean(0), inside)
