"""The atlas, and its registration to a scan."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from brainbundles.atlas.deformable import check_smoothness, check_steps, register_to_template
from brainbundles.atlas.probabilistic import Atlas
from brainbundles.networks.weights import save_weights


class AtlasRegistration(nn.Module):
    """From a brain (B, 1, 160, 192, 160) in the MNI box, with white matter near 1, to a stationary velocity field
    (B, 3, X, Y, Z) in mm, under which the template of `atlas` looks like it. The buffer `atlas` is that atlas, packed.
    """

    def __init__(self, atlas: Atlas, steps: Sequence[int] = (0, 0, 0), smoothness: float = 3.0) -> None:
        super().__init__()
        self.steps, self.smoothness = check_steps("registration_steps", steps), check_smoothness(smoothness)
        self.template = torch.from_numpy(atlas.template)
        self.register_buffer("atlas", atlas.packed())

    def forward(self, images: Tensor) -> Tensor:
        brains = images.as_subclass(Tensor)[:, 0].float().cpu()
        velocities = [register_to_template(brain, self.template, self.steps, self.smoothness) for brain in brains]
        return torch.stack(velocities).movedim(-1, 1)


def save_atlas(atlas: Atlas, output_dir: str) -> None:
    """Writes `models/model.pt`."""
    save_weights(AtlasRegistration(atlas), Path(output_dir, "models", "model.pt"))
