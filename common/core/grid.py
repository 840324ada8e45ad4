"""Voxel grids in world space, and resampling between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes

from ..kernels.resample import sample_affine
from ..kernels.threads import on_threads, thread_count

_SHARE = 2**16  # voxels: fewer are not worth a thread


@dataclass(frozen=True)
class Grid:
    """A voxel grid: `affine` maps its indices to RAS+ millimetres."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def centred(cls, shape: Sequence[int], spacing: float, centre: Sequence[float] | np.ndarray) -> "Grid":
        """A grid along the world's axes whose middle is at `centre`."""
        affine = from_matvec(np.eye(3) * spacing, np.asarray(centre) - spacing * (np.asarray(shape) - 1) / 2)
        return cls(tuple(int(side) for side in shape), affine)

    @property
    def spacing(self) -> np.ndarray:
        return voxel_sizes(self.affine)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def corners(self) -> np.ndarray:
        """World positions (8, 3) of the outer corners."""
        return apply_affine(self.affine, list(product(*((-0.5, side - 0.5) for side in self.shape))))

    def points(self) -> np.ndarray:
        """World positions (X, Y, Z, 3) of all voxels."""
        return apply_affine(self.affine, np.moveaxis(np.indices(self.shape), 0, -1))

    def moved(self, matrix: np.ndarray) -> "Grid":
        """This grid, carried by a map from world to world."""
        return Grid(self.shape, matrix @ self.affine)

    def coarser(self, factor: int) -> "Grid":
        """The same field of view, in voxels `factor` times as long."""
        return Grid(tuple(side // factor for side in self.shape), self.affine @ _zoom(factor))

    def cropped(self, box: Sequence[slice]) -> "Grid":
        """The voxels that the slices of `box` take, which have a start and a stop."""
        first = [part.start for part in box]
        return Grid(tuple(part.stop - part.start for part in box), self.affine @ from_matvec(np.eye(3), first))

    def finer(self, factor: int) -> "Grid":
        """The same field of view, with each voxel split `factor` times along each axis."""
        return Grid(tuple(side * factor for side in self.shape), self.affine @ _zoom(1 / factor))


def _zoom(factor: float) -> np.ndarray:
    return from_matvec(np.eye(3) * factor, np.full(3, (factor - 1) / 2))


# The paper's 160 × 192 × 160 box in MNI space. It is symmetric about x = 0: flipping its first axis mirrors the brain.
MNI_BOX = Grid.centred((160, 192, 160), 1.0, (0.0, -17.0, 9.0))


def resample(volume: np.ndarray, affine: np.ndarray, onto: Grid, fill: float = 0.0) -> np.ndarray:
    """`volume`, whose voxels lie at `affine`, interpolated at the voxels of `onto`."""
    out, matrix = np.empty(onto.shape, np.float32), np.linalg.inv(affine) @ onto.affine
    turn, shift = matrix[:3, :3].round(), matrix[:3, 3].round()
    off_grid = np.abs(matrix - matrix.round()) @ (*onto.shape, 1)
    if not (off_grid.max() < 1e-4 and np.array_equal(turn @ turn.T, np.eye(3))):
        volume, count = np.ascontiguousarray(volume, np.float32), min(max(out.size // _SHARE, 1), thread_count())
        on_threads(lambda first: sample_affine(volume, matrix, float(fill), out, first, count), range(count))
        return out
    # The grids share their voxels, as after a crop, so a copy will do.
    order, signs = np.abs(turn).argmax(0), turn.sum(0)
    source = np.flip(np.asarray(volume).transpose(order), tuple(np.flatnonzero(signs < 0)))
    start = np.where(signs < 0, np.subtract(source.shape, 1) - shift[order], shift[order]).astype(int)
    low, high = start.clip(0, source.shape), (start + onto.shape).clip(0, source.shape)
    out[:] = fill
    if (low < high).all():
        out[tuple(map(slice, low - start, high - start))] = source[tuple(map(slice, low, high))]
    return out


def resample_mean(volume: np.ndarray, affine: np.ndarray, onto: Grid) -> np.ndarray:
    """As `resample`, but each voxel is the mean of up to 27 samples, so that a finer volume does not alias."""
    count = int(np.clip(onto.spacing.mean() / voxel_sizes(affine).min() + 0.3, 1, 3))
    volume = np.ascontiguousarray(volume, np.float32)
    total = np.zeros(onto.shape, np.float32)
    for offset in product((np.arange(count) + 0.5) / count - 0.5, repeat=3):
        shift = from_matvec(np.eye(3), offset)
        total += resample(volume, affine, Grid(onto.shape, onto.affine @ shift))
    return total / count**3
