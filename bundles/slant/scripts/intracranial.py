"""Intracranial volume: the cavity's wall is found along rays from the middle of the brain."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from nibabel.affines import apply_affine
from scipy import ndimage
from torch import Tensor, nn
from torch.nn import functional

from brainbundles.assets import ASSETS
from brainbundles.atlas.registration import Alignment
from brainbundles.contrasts.recognition import UNKNOWN
from brainbundles.core.findings import codes_of
from brainbundles.kernels.threads import on_threads
from brainbundles.networks.weights import load_weights
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data, adding, volume_of

ROWS, COLUMNS = 40, 80  # of rays, from the crown down and round the head
OFFSETS = np.arange(-13.0, 19.0)  # mm from the first guess of the wall, at which the network sees a ray
_MIDDLE = (0, -20, 8)  # in MNI space; nearly all of the wall can be seen from here
_POLAR, _AZIMUTH = np.meshgrid(
    (np.arange(ROWS) + 0.5) * np.pi / ROWS, (np.arange(COLUMNS) + 0.5) * 2 * np.pi / COLUMNS, indexing="ij"
)
DIRECTIONS = np.stack([np.sin(_POLAR) * np.sin(_AZIMUTH), np.sin(_POLAR) * np.cos(_AZIMUTH), np.cos(_POLAR)], -1)
SOLID_ANGLES = 4 * np.pi * np.sin(_POLAR) / np.sin(_POLAR).sum()
_LARGEST_CUT_CM2 = 5  # Such a cap holds less than 1 mL.


def shipped_weights() -> Path:
    """They lie among the assets, so that a copy of the bundle that is trained on other labels has them too."""
    return ASSETS / "wall_finder.pt"


def over_sphere(values: np.ndarray, sigma: float) -> np.ndarray:
    """`values` (ROWS, COLUMNS) smoothed over `sigma` rays."""
    return ndimage.gaussian_filter(values, sigma, mode=("nearest", "wrap"))


class Rays:
    """`DIRECTIONS`, turned with the head, through the voxels of an image. Radii are in true mm."""

    def __init__(self, alignment: Alignment, affine: np.ndarray) -> None:
        left, _, right = np.linalg.svd(alignment.to_world[:3, :3])
        to_voxels = np.linalg.inv(affine)
        self.middle = apply_affine(to_voxels @ alignment.to_world, _MIDDLE)
        self.steps = DIRECTIONS @ (to_voxels[:3, :3] @ left @ right).T

    def sample(self, volume: np.ndarray, radii: np.ndarray, order: int = 1) -> np.ndarray:
        """`volume` at `radii` (N) or (ROWS, COLUMNS, N). It is 0 beyond the image."""
        points = self.middle + radii[..., None] * self.steps[:, :, None]
        output = np.float32 if order else volume.dtype
        at = partial(ndimage.map_coordinates, volume, output=output, order=order, mode="grid-constant")
        return np.concatenate(on_threads(at, np.array_split(np.moveaxis(points, -1, 0), 4, axis=1)))

    def last_inside(self, mask: np.ndarray) -> np.ndarray:
        """The radius at which each ray leaves `mask` for good."""
        radii = np.arange(20.0, 130.0)
        return (self.sample(mask.view(np.uint8), radii, 0) * radii).max(-1) + 0.5

    def beyond(self, shape: tuple[int, ...], radii: np.ndarray) -> np.ndarray:
        """Which rays have left an image of `shape` at `radii` (ROWS, COLUMNS)."""
        points = self.middle + radii[..., None] * self.steps
        return ((points < -0.5) | (points > np.array(shape) - 0.5)).any(-1)


def as_input(profiles: np.ndarray) -> Tensor:
    """Intensities (ROWS, COLUMNS, OFFSETS) as channels, relative to the brain beneath, and the rays' directions."""
    brain = over_sphere(np.median(profiles[..., :8], -1), 4)
    relative = profiles / np.maximum(brain, 0.2 * brain.mean() + 1e-20)[..., None]
    return torch.from_numpy(
        np.concatenate([2 * np.sqrt(relative.clip(0, 4)) - 1.5, DIRECTIONS], -1, dtype=np.float32)
    ).movedim(-1, 0)


class WallFinder(nn.Module):
    """From `as_input`, the mm by which the inner face of the dura lies beyond the first guess on each ray."""

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        self.read = nn.Sequential(nn.Conv2d(len(OFFSETS) + 3, width, 1), nn.GELU())
        # What fluid, bone and fat look like in this scan is plain only from all the rays together.
        self.contrast = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, 2 * width))
        self.mix = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(width, width, 3, groups=width),
                nn.Conv2d(width, width, 1),
                nn.GELU(),
                nn.Conv2d(width, width, 1),
            )
            for _ in range(3)
        )
        self.offset = nn.Conv2d(width, 1, 1)

    def forward(self, rays: Tensor) -> Tensor:
        features = self.read(rays.contiguous(memory_format=torch.channels_last))
        gain, shift = self.contrast(features.mean((2, 3)))[..., None, None].chunk(2, 1)
        features = features * (1 + gain) + shift
        for layer in self.mix:
            wrapped = torch.cat([features[..., -1:], features, features[..., :1]], -1)
            features = features + layer(functional.pad(wrapped, (0, 0, 1, 1)))
        return 3 * self.offset(features)


@torch.no_grad()
def find_wall(network: nn.Module, head: np.ndarray, mask: np.ndarray, rays: Rays) -> np.ndarray:
    """The radius of the cavity on each ray. The brain's `mask` is the first guess, and each answer the next."""
    radii = rays.last_inside(mask)
    for _ in range(2):
        radii = over_sphere(radii, 0.6)
        seen = as_input(rays.sample(head, radii[..., None] + OFFSETS))
        radii = radii + network(seen[None])[0, 0].numpy()
    return radii


def enclosed_volume(radii: np.ndarray) -> float:
    return float((SOLID_ANGLES * radii**3).sum() / 3)


class MeasureIntracraniald(KeyedTransform):
    """Gives the result `intracranial`: the mm³ within the dura of "scan", or else None and a note on why not.

    `weights` are those of a `WallFinder`.
    """

    usual_key = "mask"

    def __init__(self, weights: str | Path, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.network = load_weights(WallFinder(), weights)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        found = self._measure(data)
        notes = [f"There is no intracranial volume: {found}."] if isinstance(found, str) else []
        told = {"intracranial": None if isinstance(found, str) else float(round(found))}
        return adding(data, notes=notes, columns=told, entries={"volumes_mm3": told})

    def _measure(self, data: Data) -> float | str:
        stripped, cut = "the scan is stripped of its skull", "the image cuts the skull's cavity"
        causes = codes_of(data.get("doubts", ()))
        if data["stripped"]:
            return stripped
        if causes & {"cut", "gaps"}:
            return cut
        if "alignment" in causes or data.get("contrast") == UNKNOWN:
            return "the scan was not recognised as an MRI of a head"
        scan = data["scan"]
        head, rays = zero_background(scan.data), Rays(data["alignment"], scan.affine)
        radii = find_wall(self.network, head, volume_of(data["mask"]).astype(bool, copy=False), rays)
        areas = SOLID_ANGLES * radii**2 / 100
        above_neck = DIRECTIONS[..., 2] > -0.9
        if areas[rays.beyond(head.shape, radii + 1) & above_neck].sum() > _LARGEST_CUT_CM2:
            return cut
        if np.mean(rays.sample(head, radii[..., None] + np.arange(5.0, 14.0)).max(-1) <= 0) > 0.5:
            return stripped
        return enclosed_volume(radii)
