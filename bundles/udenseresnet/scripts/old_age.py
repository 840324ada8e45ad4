"""Patches of a young T1 scan as they might look in old age, from its tissue labels and its place in MNI space."""

from functools import cache, cached_property

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from brainbundles.atlas.points import transform_points
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.atlas.velocity_fields import sample_voxels
from brainbundles.core.grid import MNI_BOX
from brainbundles.synthesis.ageing import lacunes, thin_cortex, ventricle_flow, white_matter_lesions
from brainbundles.training.artefacts import smooth_noise

from .examples import Example
from .nuclei import nuclei_prior

CSF, GREY, WHITE = 1, 2, 3
_PIAL = 0.32  # the training scans' labellers took what is darker for fluid
_DEEP = 12  # mm inside the mask, from which labelled fluid counts as ventricle


@cache
def _zones() -> Tensor:
    """Near grey matter that is not cerebral cortex, and in the basal ganglia and thalamus: (X, Y, Z, 2) at 2 mm."""
    atlas = read_atlas()
    others = atlas.label_prior([label.index for label in atlas.table if label.tissue == "GM" and label.index < 100])
    near = ndimage.gaussian_filter(ndimage.maximum_filter(others[::2, ::2, ::2], 3), 1)
    return torch.stack([torch.from_numpy(near), nuclei_prior()[::2, ::2, ::2]], -1)


class OldAge:
    """Ages patches of one aligned `example` with the three tissues, whose voxels measure `spacing` mm."""

    def __init__(self, example: Example, spacing: np.ndarray) -> None:
        assert example.to_mni is not None
        self.example, self.spacing = example, spacing
        self.to_box = np.linalg.solve(MNI_BOX.coarser(2).affine, example.to_mni.numpy())
        self.ventricles = (example.shares[CSF - 1] > 127) & (example.outside < -_DEEP)

    @cached_property
    def flow(self) -> Tensor:
        return ventricle_flow(self.ventricles).movedim(0, -1).contiguous()

    @cached_property
    def distances(self) -> Tensor:
        """Signed distances (X, Y, Z, 2) in mm from the white matter and from the ventricles, negative inside."""
        regions = [(self.example.shares[WHITE - 1] > 127).numpy(), self.ventricles.numpy()]
        edt = ndimage.distance_transform_edt
        signed = [edt(~each, self.spacing) - edt(each, self.spacing) if each.any() else 99.0 + each for each in regions]
        return torch.from_numpy(np.stack(signed, -1).astype(np.float32))

    def widened(self, rng: np.random.Generator, points: Tensor) -> Tensor:
        """Where the voxels that looked at `points` of the example look once its ventricles have swollen."""
        return points + rng.uniform(0.2, 1.2) * sample_voxels(self.flow, points / 2 - 0.25)

    def marked(self, rng: np.random.Generator, image: Tensor, shares: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        """`image` with wide sulci, lesions and lacunes, and the `shares` (4, X, Y, Z) of the tissues after that."""
        height, to_ventricle = sample_voxels(self.distances, points).unbind(-1)
        not_cortex, nucleus = sample_voxels(_zones(), transform_points(self.to_box, points)).unbind(-1)
        cortex = (1 - 4 * not_cortex).clamp(0, 1) * (to_ventricle / 3 - 1).clamp(0, 1)
        wasted = thin_cortex(rng, height, cortex, (1.2, 3)) * (rng.random() < 0.8)
        cleared = wasted + rng.uniform(0, 0.9) * ((0.6 - to_ventricle) / 1.6).clamp(0, 1)
        if rng.random() < 0.4:
            cleared = cleared.maximum(lacunes(rng, (nucleus > 0.7) & (shares[GREY] > 0.5), 1))
        image = image.lerp(image.clamp(max=rng.uniform(0.12, 0.24)), cleared.clamp(max=1))
        if rng.random() < 0.7:
            level = rng.uniform(0.45, 0.88) * (1 + 0.12 * smooth_noise(rng, image.shape, 7))
            image = image.lerp(image.minimum(level), white_matter_lesions(rng, -height, to_ventricle))
        lost = shares[GREY] * (wasted / 0.3).clamp(max=1) * ((_PIAL - image) / 0.08 + 0.5).clamp(0, 1)
        return image, torch.stack([shares[0], shares[CSF] + lost, shares[GREY] - lost, shares[WHITE]])
