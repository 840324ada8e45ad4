"""A scan in memory."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
from nibabel import Nifti1Header


@dataclass(frozen=True)
class Visit:
    """What a DICOM header tells of the person at the scan: `age` in years, `sex` as "F" or "M". None is unknown.

    `date` orders the visits of one `patient`. Both identify a person, so they are never written.
    """

    age: float | None = None
    sex: str | None = None
    has_contrast_agent: bool | None = None
    date: datetime | None = field(default=None, repr=False)
    patient: str = field(default="", repr=False)


@dataclass(frozen=True)
class Scan:
    """A 3D image with its axes in the order in which the file stores them.

    `affine` maps voxel indices to RAS+ millimetres. `notes` tell what the reader had to decide or repair, such as which
    of two differing header transforms it followed. A NIfTI file's `header` gives its results their sform and qform.
    `itk_affine`, also in RAS+, is where ITK, and so Slicer and ANTs, place the voxels, if that is elsewhere.
    """

    path: Path
    data: np.ndarray
    affine: np.ndarray
    notes: tuple[str, ...] = ()
    header: Nifti1Header | None = None
    itk_affine: np.ndarray | None = None
    visit: Visit = Visit()

    @property
    def voxel_volume(self) -> float:
        """Volume of one voxel in mm³."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))
