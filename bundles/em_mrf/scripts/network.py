"""Expectation maximisation of a Gaussian a tissue, under a Markov random field."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from nibabel.affines import voxel_sizes
from torch import Tensor, nn

from brainbundles.core.bias_field import fit_bias
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.kernels.mean_field import sweep
from brainbundles.kernels.threads import on_threads, pieces
from brainbundles.training.subjects import Subject
from brainbundles.training.tissue_reference import tissue_of_channels

_BRIGHTEST = 1.3  # vessels and fat would otherwise widen white matter's Gaussian


class GaussianMrf(nn.Module):
    """From a T1 brain (B, 1, X, Y, Z), 0 outside and near 1 in white matter, to the probabilities of CSF, GM and WM.

    The field is a Potts model on six neighbours, solved by mean field: a neighbour at d mm adds `smoothing` / d times
    its probability of a tissue to the log probability of that tissue. `means` and `deviations` start the Gaussians.
    `shares`, one number a tissue for the whole brain, stay fixed: set free, CSF and white matter eat into the cortex.
    """

    means: Tensor
    deviations: Tensor
    shares: Tensor

    def __init__(self, smoothing: float = 0.5, iterations: int = 12) -> None:
        super().__init__()
        if smoothing < 0 or iterations < 1:
            raise UsageError("smoothing must not be negative, and iterations must be at least 1")
        self.smoothing, self.iterations = smoothing, iterations
        for name in ("means", "deviations", "shares"):
            self.register_buffer(name, torch.ones(3))

    def fit(self, subjects: Sequence[Subject], table: LabelTable) -> None:
        """Measures the three buffers in labelled scans."""
        lookup, moments = tissue_of_channels(table), np.zeros((3, 3))
        for subject in subjects:
            brain = subject.image.float().numpy()
            values = np.minimum(brain / fit_bias(brain, 0, 0), _BRIGHTEST)[brain > 0]
            tissues = lookup[subject.channels.numpy()[brain > 0]] - 1
            moments += np.stack([np.bincount(tissues, values**power, 3) for power in range(3)], 1) / len(values)
        if not moments[:, 0].all():
            raise UsageError("the training labels lack one of CSF, grey and white matter")
        means, variances = _gaussians(moments)
        fitted = {"means": means, "deviations": np.sqrt(variances), "shares": moments[:, 0] / len(subjects)}
        self.load_state_dict({name: torch.from_numpy(value) for name, value in fitted.items()})

    def forward(self, images: Tensor) -> Tensor:
        affines: Any = images.affine.cpu() if isinstance(images, MetaTensor) else torch.eye(4)
        brains = images.as_subclass(Tensor)[:, 0].float().cpu().numpy()
        spacings = map(voxel_sizes, affines.expand(len(brains), 4, 4).numpy())
        return torch.stack([self._segment(*each) for each in zip(brains, spacings, strict=True)])

    def _segment(self, brain: np.ndarray, spacing: np.ndarray) -> Tensor:
        brain = np.pad(brain.clip(0, _BRIGHTEST), 1)
        means, variances, shares = (each.cpu().numpy() for each in (self.means, self.deviations**2, self.shares))
        coupling, posterior = (self.smoothing / spacing).astype(np.float32), np.zeros((*brain.shape, 3), np.float32)
        planes = [(part.start + 1, part.stop + 1) for part in pieces(len(brain) - 2, 8)]
        for _ in range(self.iterations):
            classes = np.stack([means, 0.5 / variances, np.log(shares / np.sqrt(variances))], 1).astype(np.float32)
            moments = np.zeros((len(brain), 3, 3))
            for colour in (0, 1):
                on_threads(
                    partial(sweep, brain, classes, coupling, colour, posterior=posterior, moments=moments), planes
                )
            means, variances = _gaussians(moments.sum(0))
        return torch.from_numpy(posterior[1:-1, 1:-1, 1:-1]).movedim(-1, 0)


def _gaussians(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, squares = (moments[:, 1:] / moments[:, :1]).T
    return means, np.maximum(squares - means**2, 1e-4)
