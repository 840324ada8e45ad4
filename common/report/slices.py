"""Upright slices along the world's axes, whatever the order or tilt of the stored voxels.

Volumes are only sampled, never reoriented or copied, so the cost does not grow with the scan.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from ..core.grid import Grid, resample
from ..core.scan import Scan
from ..core.segmentation import Segmentation

_COARSE_MM = 3.0
# What is drawn must not show the face. With the blur of sampling and of JPEG, this keeps it within 10 mm of the brain.
_SHOWN_MM = 7.0


@dataclass(frozen=True)
class Plane:
    """The RAS+ axes that point through a picture, to its right and up, and the letters for its two sides."""

    name: str
    through: int
    across: int
    up: int
    sides: str


AXIAL = Plane("Axial", through=2, across=0, up=1, sides="LR")
CORONAL = Plane("Coronal", through=1, across=0, up=2, sides="LR")
SAGITTAL = Plane("Sagittal", through=0, across=1, up=2, sides="PA")


@dataclass(frozen=True)
class Box:
    """Opposite corners in RAS+ millimetres."""

    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return self.high - self.low

    def padded(self, margin: float) -> "Box":
        return Box(self.low - margin, self.high + margin)

    def position(self, plane: Plane, fraction: float) -> float:
        """The coordinate of the slice that lies `fraction` of the way through the box."""
        return float(self.low[plane.through] + fraction * self.size[plane.through])


@dataclass(frozen=True)
class Cut:
    """The part of `plane` inside `box` at `position` mm, in square pixels of `pixel` mm."""

    plane: Plane
    position: float
    box: Box
    pixel: float

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = np.ceil(self.box.size[[self.plane.up, self.plane.across]] / self.pixel - 1e-6)
        return int(rows), int(columns)

    def sample(self, volume: np.ndarray, affine: np.ndarray, order: int = 0, outside: float = 0.0) -> np.ndarray:
        """Rows from top to bottom. Order 0 keeps the volume's values and type; order 1 gives float32."""
        plane = self.plane
        to_world = np.zeros((4, 4))
        to_world[plane.up, [1, 3]] = -self.pixel, self.box.high[plane.up] - self.pixel / 2
        to_world[plane.across, [2, 3]] = self.pixel, self.box.low[plane.across] + self.pixel / 2
        to_world[plane.through, 3] = self.position
        to_world[3, 3] = 1
        if not volume.flags.c_contiguous:
            volume, affine = volume.T, affine[:, [2, 1, 0, 3]]
        if order and volume.dtype == np.float32 and volume.flags.c_contiguous:  # many times as fast
            return resample(volume, affine, Grid((1, *self.shape), to_world), outside)[0]
        to_voxel = np.linalg.solve(affine, to_world)
        return ndimage.affine_transform(
            volume,
            to_voxel[:3, :3],
            to_voxel[:3, 3],
            output_shape=(1, *self.shape),
            output=np.float32 if order else volume.dtype,
            order=order,
            mode="grid-constant",
            cval=outside,
        )[0]


@dataclass(frozen=True)
class Framing:
    """Where the brain lies, and the intensities to draw as black and white.

    `distances` from the brain, in mm, lie on a coarse grid with this `affine`.
    """

    brain: Box
    black: float
    white: float
    distances: np.ndarray
    affine: np.ndarray

    def grey(self, scan: Scan, cut: Cut) -> np.ndarray:
        """A slice from 0 to 255, and black away from the brain. Every picture of a scan must be made by this."""
        values = cut.sample(scan.data, scan.affine, order=1, outside=self.black)
        is_near = cut.sample(self.distances, self.affine, order=1, outside=2 * _SHOWN_MM) <= _SHOWN_MM
        return (255 * is_near * np.clip((values - self.black) / (self.white - self.black), 0, 1)).astype(np.uint8)


def frame(result: Segmentation) -> Framing:
    """Frame a result from a coarse lattice of its voxels. Without a brain, nothing is shown."""
    if "framing" not in vars(result):  # Each picture asks, and `adding` hands it on.
        vars(result)["framing"] = _frame(result)
    return vars(result)["framing"]


def _frame(result: Segmentation) -> Framing:
    scan = result.scan
    steps = np.clip(np.rint(_COARSE_MM / voxel_sizes(scan.affine)), 1, np.maximum(np.array(scan.data.shape) // 32, 1))
    lattice = tuple(slice(None, None, int(step)) for step in steps)
    affine = scan.affine @ np.diag([*steps, 1])
    values = scan.data[lattice]
    brain = result.brain_mask[lattice] | (result.labels[lattice] > 0)

    black = float(np.percentile(values, 1))
    bright = float(np.percentile(values[brain] if brain.any() else values, 99.5))
    span = 1.1 * (bright - black) if bright > black else float(values.max()) - black or 1.0
    if not brain.any():
        return Framing(_box_around(~brain, affine), black, black + span, np.full(brain.shape, 2 * _SHOWN_MM), affine)
    distances = ndimage.distance_transform_edt(~brain, voxel_sizes(affine)).astype(np.float32)
    return Framing(_box_around(brain, affine), black, black + span, distances, affine)


def _box_around(chosen: np.ndarray, affine: np.ndarray) -> Box:
    centres = apply_affine(affine, np.argwhere(chosen))
    reach = (np.array(list(product((-0.5, 0.5), repeat=3))) @ affine[:3, :3].T).max(axis=0)
    return Box(centres.min(axis=0) - reach, centres.max(axis=0) + reach)
