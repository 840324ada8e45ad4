"""Slices of the two visits in their halfway space. Nothing shows beyond 3 mm from the brain's mask."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from PIL import Image, ImageColor
from scipy import ndimage

from brainbundles.core.segmentation import Segmentation
from brainbundles.report.figures import jpeg
from brainbundles.report.slices import AXIAL, CORONAL, SAGITTAL, Box, Cut

from .deformation import halved
from .halfway import Halfway
from .lesions import Lesion

MAP_LIMIT = 10  # percent
MAP_COLORS = ("#35d0ff", "#1f5fe0", "#808080", "#e0401f", "#ffd835")
_PIXEL_MM, _CLOSE_UP_MM = 0.5, 24


@dataclass(frozen=True)
class Slice:
    """JPEGs of one `cut`. The third is `marked` with the map of change, or with the lesions' outlines."""

    cut: Cut
    earlier: bytes
    later: bytes
    marked: bytes


class Painter:
    """Draws the visits of `result` equally bright, and each at its own size."""

    def __init__(self, result: Segmentation) -> None:
        halfway: Halfway = result.halfway
        self.result, self.halfway = result, halfway
        both = halved(halved(halfway.images * (halfway.brain & halfway.shown.all(0))))
        levels = ndimage.gaussian_filter(both, (0, 3, 3, 3)) + np.float32(1e-4)
        self.gains = levels.mean(0) / levels
        headroom = 1.35 if result.contrast == "FLAIR" else 1.1  # for lesions
        self.white = headroom * np.percentile(halfway.images[:, ::3, ::3, ::3][:, halfway.brain[::3, ::3, ::3]], 99.5)
        self.zooms = np.cbrt(halfway.voxel_volumes / np.sqrt(halfway.voxel_volumes.prod()))

    def overview(self) -> list[Slice]:
        corners = self.halfway.grid.corners
        box = Box(corners.min(0) + 6, corners.max(0) - 6)
        places = ((AXIAL, 6.0), (AXIAL, 22.0), (CORONAL, 0.0), (SAGITTAL, -24.0))
        return [self._with_map(Cut(plane, position, box, _PIXEL_MM)) for plane, position in places]

    def close_up(self, lesion: Lesion) -> Slice:
        centre = apply_affine(np.linalg.inv(self.halfway.maps[1]), lesion.centre)
        reach = max(_CLOSE_UP_MM, 1.6 * np.cbrt(lesion.volume_mm3))
        cut = Cut(AXIAL, float(centre[2]), Box(centre - reach, centre + reach), reach / 100)
        earlier, later = self._greys(cut)
        to_halfway = np.linalg.solve(self.halfway.maps[1], self.result.scan.affine)
        labels, marked = cut.sample(self.result.labels, to_halfway), np.dstack([later] * 3)
        for label in self.result.table:
            own = labels == label.index
            marked[ndimage.binary_dilation(own, iterations=3) & ~own] = ImageColor.getrgb(label.color)
        return Slice(cut, *map(_encoded, (earlier, later, marked)))

    def _with_map(self, cut: Cut) -> Slice:
        earlier, later = self._greys(cut)
        change = cut.sample(self.result.local_change, self.halfway.grid.affine, 1)
        stops = np.linspace(-MAP_LIMIT, MAP_LIMIT, len(MAP_COLORS))
        colors = np.dstack([np.interp(change, stops, x) for x in np.array([*map(ImageColor.getrgb, MAP_COLORS)]).T])
        opacity = 0.85 * np.minimum(np.abs(change) / (0.4 * MAP_LIMIT), 1)[..., None]
        return Slice(cut, *map(_encoded, (earlier, later, 0.8 * later[..., None] * (1 - opacity) + opacity * colors)))

    def _greys(self, cut: Cut) -> list[np.ndarray]:
        halfway, grid = self.halfway, self.halfway.grid
        brain = cut.sample(halfway.brain, grid.affine)
        near = ndimage.distance_transform_edt(~brain, cut.pixel) <= 3 if brain.any() else brain
        greys = []
        for image, shown, gain, zoom in zip(halfway.images, halfway.shown, self.gains, self.zooms, strict=True):
            affine = np.diag([zoom, zoom, zoom, 1]) @ grid.affine
            values = cut.sample(image, affine, 1) * cut.sample(gain, grid.coarser(4).affine, 1, 1.0)
            greys.append(255 * np.clip(values / self.white, 0, 1) * near * cut.sample(shown, affine))
        return greys


def _encoded(pixels: np.ndarray) -> bytes:
    return jpeg(Image.fromarray(pixels.astype(np.uint8)))
