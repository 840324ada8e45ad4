"""The GAB denoiser as a module."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from brainbundles.errors import UsageError
from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan
from brainbundles.matching.block_matching import SAMPLE, Patches, Search, thinned
from brainbundles.matching.denoising import blurred, denoise, patches_of
from brainbundles.self_organising.maps import SelfOrganisingMap
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.crop import in_ras_order

PATCH_SIZE = 3


class GabDenoiser(nn.Module):
    """From a scan and its brain mask (B, 2, X, Y, Z) to the denoised scan (B, 1, X, Y, Z), on the same scale.

    One voxel of the brain in `sparsity` is the centre of a patch. Around it, every `outer_stride`-th along each axis
    is. The stored map is where training on each scan's own patches starts. What was removed is blurred by `restore`
    voxels and given back, since its coarse part is more signal than noise.
    """

    def __init__(
        self,
        shortlist: int = 128,
        matches: int = 30,
        sigma: float = 2.0,
        guide: float = 2.8,
        outer_stride: int = 3,
        sparsity: int = 3,
        restore: float = 1.0,
    ) -> None:
        super().__init__()
        if not 1 <= outer_stride <= PATCH_SIZE:
            raise UsageError(f"outer_stride must be from 1 to {PATCH_SIZE}, not {outer_stride}")
        if restore < 0:
            raise UsageError(f"restore must not be negative, not {restore}")
        self.search, self.sigma, self.guide, self.outer_stride = Search(shortlist, matches), sigma, guide, outer_stride
        self.sparsity, self.restore = sparsity, restore
        self.som = SelfOrganisingMap(PATCH_SIZE**3 + 1)

    def fit(self, data_dir: str | Path | None) -> None:
        """Trains the map on equally many patches of each scan of a folder. They need no labels."""
        if not data_dir:
            raise UsageError("set data_dir to a folder of scans")
        scans, samples = find_scans(data_dir), []
        dense = GabDenoiser(guide=2.5, outer_stride=2, sparsity=1)  # the stored map does not depend on the settings
        for each in scans:
            scan = read_scan(each.path)
            signal = zero_background(in_ras_order(scan.data, scan.affine)[0])
            samples.append(dense._patches(signal, signal > signal.mean()).sample(1 + 2**19 // len(scans)))
        self.som.fit(np.random.default_rng(0).permutation(np.concatenate(samples)))

    def _patches(self, signal: np.ndarray, brain: np.ndarray) -> Patches:
        centres = np.zeros_like(brain)
        # The last patch along an axis may lie nearer to the one before, so that the faces are covered.
        centres[np.ix_(*(np.r_[0 : side : self.outer_stride, side - 1] for side in brain.shape))] = True
        centres = np.where(brain, thinned(brain, self.sparsity), centres)
        return patches_of(signal, brain, centres & (signal > 0), PATCH_SIZE, self.guide)

    def forward(self, inputs: Tensor) -> Tensor:
        scans = inputs.as_subclass(Tensor).float().cpu().numpy()
        return torch.from_numpy(np.stack([self._denoise(volume, brain > 0) for volume, brain in scans]))[:, None]

    def _denoise(self, volume: np.ndarray, brain: np.ndarray) -> np.ndarray:
        signal = zero_background(volume)
        patches = self._patches(signal, brain)
        denoised = denoise(
            volume, patches, self.som.adapt(patches.sample(SAMPLE // self.sparsity)), self.search, self.sigma
        )
        if self.restore:
            denoised += blurred((volume - denoised) * (signal > 0), self.restore, truncate=3)
        return np.where(signal > 0, denoised, volume)  # what was stripped stays so
