"""The slices with most lesion, and the largest lesions close up."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from PIL import ImageColor
from scipy import ndimage

from brainbundles.core.segmentation import Segmentation
from brainbundles.report.figures import Picture, backdrop, png
from brainbundles.report.slices import AXIAL, CORONAL, SAGITTAL, Box, Cut, Framing, Plane

from .measures import Lesion

_SLICES, _CLOSE_UPS, _PIXELS, _APART_MM = 4, 8, 360, 8.0


def _plane_of(affine: np.ndarray) -> Plane:
    """The plane of the scan's own slices if they are thick, in which it is sharpest, or else the axial one."""
    sizes = voxel_sizes(affine)
    through = np.abs(affine[:3, sizes.argmax()]).argmax() if sizes.max() > 1.5 * sizes.min() else AXIAL.through
    return (SAGITTAL, CORONAL, AXIAL)[through]


def _outlined(result: Segmentation, framing: Framing, cut: Cut) -> Picture:
    """Each lesion has a line in its region's colour, just outside it so that a small one can still be seen."""
    labels = cut.sample(result.labels, result.scan.affine)
    outline = np.where(labels > 0, 0, ndimage.maximum_filter(labels, 3))
    palette = np.array([(0, 0, 0), *(ImageColor.getrgb(label.color) for label in result.table)], np.uint8)
    return Picture(cut, backdrop(result.scan, framing, cut), {"outline": png(outline, palette)})


def fullest_slices(result: Segmentation, framing: Framing) -> list[Picture]:
    """Slices some way apart, in their order in space."""
    plane, box, positions = _plane_of(result.scan.affine), framing.brain.padded(4), list[float]()
    places = apply_affine(result.scan.affine, np.argwhere(result.labels))[:, plane.through].round()
    while places.size and len(positions) < _SLICES:
        levels, counts = np.unique(places, return_counts=True)
        positions.append(float(levels[counts.argmax()]))
        places = places[np.abs(places - positions[-1]) >= _APART_MM]
    cuts = [Cut(plane, position, box, box.size.max() / _PIXELS) for position in sorted(positions)]
    return [_outlined(result, framing, cut) for cut in cuts]


def close_ups(result: Segmentation, framing: Framing, lesions: Sequence[Lesion]) -> list[Picture]:
    """One for each of the first `lesions`."""
    plane, pictures = _plane_of(result.scan.affine), []
    for lesion in lesions[:_CLOSE_UPS]:
        box = Box(lesion.centre, lesion.centre).padded(max(22, 0.6 * lesion.diameter_mm))
        cut = Cut(plane, float(lesion.inside[plane.through]), box, box.size.max() / _PIXELS)
        pictures.append(_outlined(result, framing, cut))
    return pictures
