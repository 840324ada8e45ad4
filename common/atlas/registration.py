"""Affine registration of a stripped brain to the ICBM152 template."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..assets import ASSETS
from ..core.grid import MNI_BOX, Grid, resample, resample_mean
from ..core.voxels import box_around
from ..io.read import read_volume

# The header's orientation first, also nodded forward and back; then the other ways in which axes get confused.
_NODS = Rotation.from_euler("x", [[0], [-30], [30]], degrees=True).as_matrix()
_TURNS = [turn.as_matrix() for turn in Rotation.create_group("O") if turn.magnitude() > 0.1]


@dataclass(frozen=True)
class Alignment:
    """`to_world` maps MNI to the scan's world coordinates. `correlation` is between the two images, at 4 mm."""

    to_world: np.ndarray
    correlation: float

    @property
    def rotation(self) -> float:
        """Degrees by which the brain is turned against the world's axes."""
        left, _, right = np.linalg.svd(self.to_world[:3, :3])
        return float(np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1))))


@cache
def icbm152() -> np.ndarray:
    """The stripped template on `MNI_BOX.coarser(2)`, with white matter near 1."""
    template = read_volume(ASSETS / "icbm152.nii.gz").data
    return template / np.percentile(template[template > 0], 90)


class _Level:
    """The template at one resolution, with the least-squares solver that all Gauss-Newton steps share.

    The steps are inverse compositional (Baker and Matthews, 2004): the scan is explained as gain × template +
    offset + the template's change under 12 affine parameters. With gain and offset free, this maximises correlation.
    """

    def __init__(self, spacing: int, target: Callable[[], np.ndarray]) -> None:
        self.grid, self.sigma = MNI_BOX.coarser(spacing), spacing / 4
        template = resample(ndimage.gaussian_filter(target(), self.sigma), MNI_BOX.coarser(2).affine, self.grid)
        self.near = ndimage.binary_dilation(template > 0.1, iterations=16 // spacing)
        self.template = template[self.near].astype(np.float64)
        gradient = np.stack(np.gradient(template, spacing), -1)[self.near]
        points = np.pad(self.grid.points()[self.near], ((0, 0), (0, 1)), constant_values=1)
        change = (gradient[:, :, None] * points[:, None, :]).reshape(-1, 12)
        design = np.column_stack([self.template, np.ones(len(points)), change])
        self.solver = np.linalg.solve(design.T @ design, design.T)

    def refine(self, brain: np.ndarray, grid: Grid, view: Grid, to_world: np.ndarray, steps: int) -> Alignment:
        """`brain` lies on `grid`, smoothed. Whatever lies outside the field of `view` is taken to fit."""
        inside = (
            np.ones((1, 1, 1), np.float32),
            view.affine @ from_matvec(np.diag(view.shape), (np.array(view.shape) - 1) / 2),
        )
        for _ in range(steps):
            moved = self.grid.moved(to_world)
            seen = resample(*inside, moved)[self.near] > 0
            values = resample(brain, grid.affine, moved)[self.near].astype(np.float64)
            if not values[seen].any() or not self.template[seen].any():
                return Alignment(to_world, 0.0)
            values[~seen] = self.template[~seen] * values[seen].sum() / self.template[seen].sum()
            gain, _, *change = self.solver @ values
            step = np.eye(4)
            step[:3] += np.reshape(change, (3, 4)) / max(gain, 0.5 * values.sum() / self.template.sum())
            proposed = to_world @ np.linalg.inv(step)
            stretch = np.linalg.svd(proposed[:3, :3], compute_uv=False)
            if np.linalg.det(proposed) <= 0 or stretch[0] > 1.6 * stretch[2]:
                break
            to_world = proposed
        return Alignment(to_world, float(np.corrcoef(values[seen], self.template[seen])[0, 1]))


_level = cache(_Level)


def register(brain: np.ndarray, affine: np.ndarray, target: Callable[[], np.ndarray] = icbm152) -> Alignment:
    """Aligns a T1 volume that is 0 outside the brain. It may be turned any way, but is never mirrored."""
    view = Grid(brain.shape, affine)
    box = box_around(brain > 0, 1)
    brain, affine = brain[box], view.cropped(box).affine
    inside = brain > 0
    counts = [inside.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    centre = apply_affine(affine, [np.average(np.arange(len(count)), weights=count) for count in counts])
    grid = Grid.centred((112, 112, 112), 2.0, centre)
    small = resample_mean(brain, affine, grid)
    small = small.clip(max=np.percentile(small[small > 0], 99))

    fixed = target() > 0.1
    fixed_centre = apply_affine(MNI_BOX.coarser(2).affine, ndimage.center_of_mass(fixed))
    zoom = np.cbrt(counts[0].sum() * view.voxel_volume / (8 * fixed.sum()))
    coarse, fine = _level(8, target), _level(4, target)
    smooth = ndimage.gaussian_filter(small, coarse.sigma)

    def from_turn(turn: np.ndarray) -> Alignment:
        return coarse.refine(smooth, grid, view, from_matvec(zoom * turn, centre - zoom * turn @ fixed_centre), 15)

    upright = max(map(from_turn, _NODS), key=lambda fit: round(fit.correlation, 2))
    turned = max(map(from_turn, _TURNS), key=lambda fit: fit.correlation)
    best = turned if turned.correlation > upright.correlation + 0.01 else upright
    return fine.refine(ndimage.gaussian_filter(small, fine.sigma), grid, view, best.to_world, 25)
