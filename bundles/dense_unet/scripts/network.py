"""The U-Net (Buser et al., section 4)."""

from collections.abc import Sequence

import numpy as np
import torch
from monai.networks.nets import UNet
from torch import Tensor, nn

from brainbundles.dense.frames import PIXEL_MM, grid_frame, standard_frame
from brainbundles.dense.regions import REGIONS, main_parts

_SMALL_MM2 = 100.0


class DenseUNet(nn.Module):
    """From the three images (B, 3, X, Y), upright, to the logits of background, cerebellum and brain stem.

    Sides are multiples of 16. It is trained to find nothing in a head that is mirrored or lies on its side.
    """

    def __init__(self, channels: Sequence[int] = (16, 32, 48, 64, 96)) -> None:
        super().__init__()
        strides = [2] * (len(channels) - 1)
        self.unet = UNet(2, 3, 8, channels, strides, num_res_units=2, act="relu", norm="batch")
        self.out = nn.Conv2d(8, len(REGIONS) + 1, 1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, images: Tensor) -> Tensor:
        return self.out(self.unet((2 * images - 0.5).contiguous(memory_format=torch.channels_last)))

    @torch.no_grad()
    def locate(self, view: Tensor) -> tuple[float, np.ndarray]:
        """How well both regions are seen in `view` (3, X, Y), from 0 to 1, and their standard frame in its mm."""
        probabilities = self(view[None].to(self.out.weight.device))[0].softmax(0).cpu()
        labels = main_parts(probabilities.max(0).indices.numpy())
        fits = [
            (chance[labels == index] ** 2).sum() / (chance[chance > 0.1].sum() + _SMALL_MM2 / PIXEL_MM**2)
            for index, chance in enumerate(probabilities[1:].numpy(), 1)
        ]
        if not min(fits):
            return 0.0, np.eye(3)
        upright = grid_frame(labels.shape)
        return float(np.sqrt(np.prod(fits))), np.linalg.solve(upright, standard_frame(labels, upright))
