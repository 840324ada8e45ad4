"""Unlabelled scans in the MNI box, and more brains made from them."""

import hashlib
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles import __version__
from brainbundles.atlas.velocity_fields import box_points, resize, sample
from brainbundles.core.grid import MNI_BOX
from brainbundles.errors import UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.inputs import find_scans
from brainbundles.networks.weights import save_whole
from brainbundles.synthesis.ageing import ventricle_flow
from brainbundles.training.artefacts import random_displacement, smooth_noise
from brainbundles.transforms.volume import volume_of

from .mixture import BRIGHTEST, Mixture, intensity_rows
from .network import SHAPE, VoxelMorph

_WARPS = ((60, 2.0), (20, 1.5))  # wavelengths and largest deviations, in mm


def load_brains(
    data_dir: str | None, output_dir: str | None, preprocessing: Callable[[Any], Any], settings: Any
) -> dict[str, Tensor]:
    """Every scan of `data_dir`, preprocessed, by a checksum of it and `settings`; kept in `output_dir/cache`."""
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of scans, and output_dir to the folder for the results")
    brains, scans = {}, find_scans(data_dir, exclude=Path(output_dir))
    for scan in track(scans, f"aligning {len(scans)} scans", console=Console(stderr=True)):
        key = hashlib.sha256(f"{__version__} {settings} {scan_checksum(scan.path)}".encode()).hexdigest()[:24]
        cached = Path(output_dir, "cache", f"brain-{key}.pt")
        if not cached.exists():
            data = preprocessing({"image": scan.path})
            if data.get("doubts"):
                print(f"warning: {scan.path}: a doubtful scan to train on: {' '.join(data['doubts'])}", file=sys.stderr)
            save_whole(torch.from_numpy(volume_of(data["image"])).half(), cached)
        brains[key] = torch.load(cached, weights_only=True)
    return brains


class WarpedBrains:
    """Draws one of `brains` (1, X, Y, Z) at 2 mm, as input and as target, mirrored half of the time.

    With `augment` it is warped and gets other contrast and noise.
    In the share `old`, the labels of the group `ventricles` swell. In the share `loose`, the mask takes in a rim.
    It also starts the Gaussians of `network` at their mean over `brains`, or for `any_contrast` at the medians.
    """

    def __init__(
        self,
        brains: Mapping[str, Tensor],
        mixture: Mixture,
        network: VoxelMorph,
        any_contrast: bool,
        augment: bool,
        old: float,
        loose: float,
        ventricles: str,
    ) -> None:
        self.augment = augment
        self.brains, self.old, self.loose, self.points = list(brains.values()), old, loose, box_points(SHAPE)
        table = mixture.atlas.table
        swelling = [channel for channel, label in enumerate(table, 1) if label.group == ventricles]
        prior = mixture.atlas.label_prior([table.channel_ids[channel] for channel in swelling])
        self.near = torch.from_numpy(ndimage.maximum_filter(prior > 0.5, 7))
        self.fluid, self.flow = int(mixture.classes[swelling[0]]) if swelling else None, cache(self._flow)

        points = box_points(MNI_BOX.shape)[::3, ::3, ::3].reshape(-1, 3)
        scans = [intensity_rows(brain[::3, ::3, ::3].float()).flatten() for brain in self.brains]
        if any_contrast:
            start = mixture.median_gaussians(points, scans)
            start[:, 0] = start[:, self.fluid or 0]  # what has no label is fluid, though the mask's rim may be dark
            self.gaussians = [start] * len(scans)
        else:
            self.gaussians = [mixture.first_gaussians(points, rows) for rows in scans]
        network.start.copy_(torch.stack(self.gaussians).mean(0).flatten())

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], Tensor]:
        number = int(rng.integers(len(self.brains)))
        image = (
            self._changed(rng, number)
            if self.augment
            else functional.avg_pool3d(self.brains[number][None].float(), 2)[0]
        )
        image = (image.flip(0) if rng.random() < 0.5 else image)[None]
        return [image], image

    def _changed(self, rng: np.random.Generator, number: int) -> Tensor:
        coarse = MNI_BOX.coarser(4).shape
        wide, fine = (random_displacement(rng, coarse, mm / 4, size * rng.uniform(0.3, 1)) for mm, size in _WARPS)
        points = self.points + resize(wide + fine, SHAPE) + torch.from_numpy(rng.uniform(-1, 1, 3)).float()
        if rng.random() < self.old and self.fluid is not None:
            flow = rng.uniform(0.1, 1.0) * self.flow(number).float()
            for _ in range(2):
                points += sample(flow, points)
        image = sample(self.brains[number].float()[..., None], points)[..., 0]
        if rng.random() < self.loose:
            rim = torch.from_numpy(ndimage.morphological_gradient((image > 0).byte().numpy(), 3))
            image = image.maximum(rim * (rng.uniform(0.15, 0.45) + 0.12 * smooth_noise(rng, SHAPE, 4)).clamp(min=0.02))
        bias = smooth_noise(rng, SHAPE, rng.uniform(15, 30)) * rng.uniform(0, 0.04) + rng.normal(0, 0.03)
        noise = torch.from_numpy(rng.standard_normal(SHAPE, np.float32)) * rng.uniform(0, 0.03)
        return (image.pow(np.exp(rng.normal(-0.08, 0.16))) * bias.exp() + noise).clamp(1e-3, BRIGHTEST) * (image > 0)

    def _flow(self, number: int) -> Tensor:
        """With no labels, the ventricles are what lies near the atlas's and is more like them than like the brain."""
        brain, mean = self.brains[number].float(), self.gaussians[number][0, self.fluid]
        fluid = self.near & (brain > 0) & ((brain - mean).abs() < (brain - brain[brain > 0].median()).abs())
        return ventricle_flow(fluid).movedim(0, -1).contiguous().half()
