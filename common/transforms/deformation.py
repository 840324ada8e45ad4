"""The deformation between a scan and an atlas: finding it, checking it, and keeping it as a file."""

import gzip
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import torch

from ..atlas.deformable import check_smoothness, check_steps, register_to_template
from ..atlas.points import transform_points
from ..atlas.probabilistic import read_atlas
from ..atlas.velocity_fields import jacobian_determinants, sample
from ..core.findings import Finding
from ..core.grid import MNI_BOX, Grid
from .doubts import with_findings
from .keyed import KeyedTransform, Keys
from .volume import Data, adding, grid_of, volume_of
from .warp import displacement_of


class RegisterToTemplated(KeyedTransform):
    """Adds "velocity", under which the template of `atlas` (see `read_atlas`) looks like the normalised T1 "image".

    `steps` of gradient descent are taken at 8, 4 and 2.7 mm. `smoothness` weighs ‖∇u‖².
    """

    def __init__(
        self,
        atlas: str | Path | None = None,
        steps: Sequence[int] = (20, 30, 20),
        smoothness: float = 3.0,
        keys: Keys = None,
        **names: Any,
    ) -> None:
        super().__init__(keys, **names)
        self.template = torch.from_numpy(read_atlas(atlas).template)
        self.steps, self.smoothness = check_steps("steps", steps), check_smoothness(smoothness)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        image = torch.from_numpy(volume_of(data["image"]))
        velocity = register_to_template(image, self.template, self.steps, self.smoothness)
        return {**data, "velocity": velocity.movedim(-1, 0)}


class CheckFoldingd(KeyedTransform):
    """Does the deformation by "velocity" fold in more than the share `most` of the aligned brain's voxels?"""

    def __init__(self, most: float = 0.001, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.most = most

    def apply(self, data: Data) -> dict[Hashable, Any]:
        points = torch.from_numpy(np.argwhere(volume_of(data["image"]) > 0)).float()
        share = float((jacobian_determinants(displacement_of(data), points) <= 0).float().mean())
        doubts = (
            [Finding("folding", f"The deformation of the atlas folds in {share:.2%} of the brain.")]
            if share > self.most
            else []
        )
        return with_findings(data, doubts, folded_share=share)


class KeepDeformationd(KeyedTransform):
    """Adds "xfm.nii.gz" to the result's "files": the whole way from the scan to the atlas, affine part included.

    It is a displacement field as ITK and ANTs take one: (X, Y, Z, 1, 3), in LPS millimetres, at 2 mm around the brain.
    """

    def apply(self, data: Data) -> dict[Hashable, Any]:
        box = grid_of(data["image"])
        if (scan := data.get("scan")) and scan.itk_affine is not None:  # ITK places this scan elsewhere
            box = box.moved(scan.itk_affine @ np.linalg.inv(scan.affine))
        grid = Grid.centred(np.ceil(np.ptp(box.corners, axis=0) / 2), 2.0, box.corners.mean(0))
        world = torch.from_numpy(grid.points()).float()
        points = transform_points(np.linalg.inv(box.affine), world)
        way = transform_points(MNI_BOX.affine, points + sample(displacement_of(data), points)) - world
        image = nib.Nifti1Image((way * torch.tensor([-1, -1, 1])).numpy()[:, :, :, None], grid.affine)
        image.set_qform(grid.affine, "scanner")
        image.set_sform(grid.affine, "scanner")
        image.header.set_intent("vector")
        image.header.set_xyzt_units("mm")
        content = gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
        return adding(data, files={"xfm.nii.gz": content})
