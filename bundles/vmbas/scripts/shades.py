"""A finer mixture for the registration, which sees what the atlas's mean brain shows within a label."""

from functools import cached_property

import numpy as np
import torch
from torch.nn import functional

from brainbundles.atlas.deformable import LEVELS
from brainbundles.errors import UsageError

from .mixture import Mixture


class ShadedMixture(Mixture):
    """Splits class c of `mixture` into the classes c × `shades` + s, where s ranks the mean brain's brightness there.

    With one Gaussian, the thalamus loses its bright side to white matter, and a sulcus within the cortex's label
    guides nothing. Each shade's Gaussian is fitted to the scan, so no contrast is assumed.
    """

    def __init__(self, mixture: Mixture, shades: int) -> None:
        if not isinstance(shades, int) or not 1 <= shades <= 32:
            raise UsageError(f"shades must be a whole number from 1 to 32, not {shades}")
        self.whole, self.shades = mixture, shades
        self.atlas, self.tie, self.count = mixture.atlas, mixture.tie, mixture.count * shades
        in_brain = self.atlas.brain[::2, ::2, ::2] > 127
        self.edges = np.quantile(self.atlas.template[::2, ::2, ::2][in_brain], np.arange(1, shades) / shades)
        classes, frequencies = np.split(self.pyramid[2][in_brain], 2, -1)
        sizes = np.bincount(classes.astype(int).ravel(), frequencies.ravel(), self.count)
        self.shares = torch.from_numpy(sizes / sizes.sum()).float()

    @cached_property
    def pyramid(self) -> dict[int, np.ndarray]:
        levels, template = {}, torch.from_numpy(self.atlas.template)[None]
        for detail in (level.detail for level in LEVELS):
            shade = torch.bucketize(functional.avg_pool3d(template, detail)[0], torch.tensor(self.edges).float())
            levels[detail] = self.whole.pyramid[detail].copy()
            torch.from_numpy(levels[detail]).chunk(2, -1)[0].mul_(self.shades).add_(shade[..., None])
        del self.whole.pyramid  # frees 0.2 GB; it is made again if it is wanted
        return levels
