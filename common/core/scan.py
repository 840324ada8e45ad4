"""A scan in memory."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Scan:
    """A 3D image with its axes in the order in which the file stores them.

    `affine` maps voxel indices to RAS+ millimetres. `notes` tell what the reader had to decide, such
    as which of two differing header transforms it followed; they are no reason to doubt a result.
    """

    path: Path
    data: np.ndarray
    affine: np.ndarray
    notes: tuple[str, ...] = ()

    @property
    def voxel_volume(self) -> float:
        """Volume of one voxel in mm³."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))
