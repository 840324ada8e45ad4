"""The displacement between two visits, found halfway between them, so that swapping them only turns its sign."""

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import Grid
from brainbundles.kernels.threads import on_threads, pieces

from .brightness import BrightnessModel
from .field_kernels import descend, inner, turn
from .image_kernels import add_to_corners, meet_halfway
from .robust import cauchy_weights, spread
from .tissue import TissueModel

_SOLVER_STEPS = 25
_BIAS_VOXELS = 4


def halved(volumes: np.ndarray) -> np.ndarray:
    """The means of cubes of 2³ voxels, in the last three axes."""
    volumes = volumes[..., ::2, :, :] + volumes[..., 1::2, :, :]
    volumes = volumes[..., ::2, :] + volumes[..., 1::2, :]
    return (volumes[..., ::2] + volumes[..., 1::2]) / 8


def doubled(displacement: np.ndarray) -> np.ndarray:
    """A displacement for voxels half as long."""
    for axis in (1, 2, 3):
        coarse = np.moveaxis(displacement, axis, 0)
        fine = np.repeat(coarse, 2, 0)[:-1]
        fine[1::2] = (coarse[:-1] + coarse[1:]) / 2
        displacement = np.moveaxis(fine, 0, axis)
    return np.ascontiguousarray(2 * displacement)


def met(images: np.ndarray, displacement: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The mean and the difference (2, X, Y, Z) of `images`, where `wanted`, once they have met halfway."""
    out = np.zeros_like(images)
    on_threads(
        lambda slab: meet_halfway(images, displacement, wanted, out, slab.start, slab.stop), pieces(len(wanted), 16)
    )
    return out


class Registration:
    """Gauss-Newton steps on `images` (2, X, Y, Z) on `grid`, within the voxels that are `used`.

    The displacement is in voxels, on the corners of cells of 2³ voxels, and 0 on the grid's faces.
    """

    def __init__(self, images: np.ndarray, grid: Grid, used: np.ndarray, tissue: TissueModel) -> None:
        self.images, self.tissue, self.wanted = images, tissue, ndimage.maximum_filter(used, 3)
        self.brightness = BrightnessModel(grid, used, _BIAS_VOXELS * grid.spacing[0], 4)

    def run(self, stiffness: float, steps: int, start: np.ndarray | None = None) -> np.ndarray:
        """`stiffness` weighs the squared strain of a cell against the squared residuals, in units of their noise."""
        corners = tuple(side // 2 + 1 for side in self.wanted.shape)
        displacement = np.zeros((3, *corners), np.float32) if start is None else start
        for step in range(steps):
            mean, difference = met(self.images, displacement, self.wanted)
            local = self.brightness.local(mean)
            left = self.brightness.residuals(difference, local, 1 if step else 2)
            noise, equations = spread(left), np.zeros((*corners, 9), np.float32)
            weights = cauchy_weights(left, noise) * (4 / stiffness / noise**2)
            add_to_corners(self.brightness.voxels, local[1:4], left, weights, equations)
            displacement = displacement + self._solve(np.moveaxis(equations, -1, 0).copy(), displacement)
        return displacement

    def _solve(self, equations: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """The step, by conjugate gradients with Jacobi's preconditioner."""
        tensors, force = equations[:6], np.zeros_like(displacement)
        self.tissue.forces(displacement, np.zeros_like(tensors), force)
        scale = np.zeros_like(force)
        scale[:, 1:-1, 1:-1, 1:-1] = 1 / (6 + tensors[:3, 1:-1, 1:-1, 1:-1])
        state = np.stack([np.zeros_like(force), -force - equations[6:]]).reshape(2, -1)
        direction = scale * state[1].reshape(force.shape)
        norm = inner(direction.ravel(), state[1])
        for _ in range(_SOLVER_STEPS):
            if norm < 1e-12:
                break
            self.tissue.forces(direction, tensors, force)
            length = norm / inner(direction.ravel(), force.ravel())
            before, norm = norm, descend(length, direction.ravel(), force.ravel(), scale.ravel(), state)
            turn(norm / before, scale.ravel(), state[1], direction.ravel())
        return state[0].reshape(force.shape)


def cell_volumes(displacement: np.ndarray) -> np.ndarray:
    """The volume (2, X, Y, Z) of each cell at the earlier and the later visit, where halfway it is 1."""
    columns = []
    for axis in (1, 2, 3):
        slope = displacement
        for other in (1, 2, 3):
            near, far = (slope[(slice(None),) * other + (part,)] for part in (slice(-1), slice(1, None)))
            slope = far - near if other == axis else far + near
        columns.append(slope / 16)  # four edges, two voxels long, and half of the way
    (a, d, g), (b, e, h), (c, f, i) = columns
    even = 1 + a * e + a * i + e * i - b * d - c * g - f * h
    odd = a + e + i + a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    return np.stack([even - odd, even + odd])
