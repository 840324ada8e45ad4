"""Which deformations are likely: those in which each structure shrinks or swells evenly, and fluid gives way."""

import numpy as np
from scipy import linalg, sparse

from .field_kernels import divergence, forces

_FLUID = 0.2  # its firmness, where tissue's is 1
_FREED = 0.9  # the share of (div u)² that is taken out of plain smoothness; the rest keeps the equations well posed
_RIDGE = 0.02


def shares(channels: np.ndarray, side: int, count: int) -> sparse.csr_array:
    """The share (cells, `count`) of each channel in the cubes of `side` voxels. Channel 0 is left out."""
    x, y, z = (np.arange(length, dtype=np.int32) // side for length in channels.shape)
    inside = channels > 0
    cells = ((x[:, None, None] * (y[-1] + 1) + y[:, None]) * (z[-1] + 1) + z)[inside]
    values = np.full(len(cells), side**-3, np.float32)
    return sparse.coo_array((values, (cells, channels[inside])), (channels.size // side**3, count)).tocsr()


class TissueModel:
    """The energy |curl u|² + firmness × (div u − its mean in the structure)², in cubes of `side` voxels.

    Plain smoothness is |curl u|² + (div u)². It spreads a hippocampus's loss over its neighbours, and so finds too
    little; here each structure's own change costs next to nothing. `channels` number the structures from 1, and
    `is_tissue` tells for each number whether it is firm.
    """

    def __init__(self, channels: np.ndarray, is_tissue: np.ndarray, side: int) -> None:
        self.shape = tuple(length // side for length in channels.shape)
        every = shares(channels, side, len(is_tissue))
        self.cells = np.flatnonzero(np.diff(every.indptr))
        self.shares = every[self.cells]
        solid = self.shares @ is_tissue.astype(np.float32)
        self.firmness = 1 / (solid + (1 - solid) / _FLUID)
        self.weighted = self.shares.T.multiply(self.firmness).tocsr()
        normal = (self.weighted @ self.shares).toarray().astype(np.float64)
        self.inverse = linalg.inv(normal + np.diag(_RIDGE * normal.diagonal() + 0.5)).astype(np.float32)

    def even_parts(self, values: np.ndarray) -> np.ndarray:
        """For each channel, the value that best explains those of the labelled cells."""
        return self.inverse @ (self.weighted @ values)

    def forces(self, field: np.ndarray, tensors: np.ndarray, out: np.ndarray) -> None:
        """Sets `out` to half the energy's gradient, plus `tensors` times `field`."""
        pressure = np.empty(self.shape, np.float32)
        divergence(field, pressure)
        swelling = pressure.ravel()[self.cells]
        uneven = swelling - self.shares @ self.even_parts(swelling)
        pressure *= _FLUID - _FREED
        pressure.ravel()[self.cells] = self.firmness * uneven - _FREED * swelling
        forces(field, pressure, tensors, out)
