"""Simulated rays through the wall of the skull's cavity, on which `WallFinder` is trained."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.registration import register
from brainbundles.errors import InputError, UsageError
from brainbundles.io.read import read_labels

from .intracranial import COLUMNS, DIRECTIONS, OFFSETS, ROWS, SOLID_ANGLES, Rays, as_input, over_sphere

# FreeSurfer's and SynthSeg's ids, then the range of brightness in T1 and in the other contrasts, with the brain near 1.
# Any other id below 500 is white matter. Dura and fat have none: they are laid into the rays.
TISSUES = {
    "air": ((0,), (0, 0), (0, 0)),
    "white": ((), (1, 1), (0.6, 0.9)),
    "grey": ((3, 42, 17, 53, 18, 54, 8, 47), (0.55, 0.85), (1, 1)),
    "fluid": ((4, 43, 5, 44, 14, 15, 24), (0.08, 0.38), (0.1, 2.2)),
    "dura": ((), (0.15, 0.75), (0.1, 0.9)),
    "vessel": ((502, 514), (0.2, 0.9), (0.05, 0.9)),
    "soft": ((506, 507, 508, 509, 512, 530), (0.35, 0.9), (0.2, 0.9)),
    "fat": ((), (0.4, 2.2), (0.3, 2.0)),
    "skin": ((511,), (0.4, 1.5), (0.3, 1.3)),
    "bone": ((515,), (0.0, 0.18), (0.0, 0.2)),
    "marrow": ((516,), (0.1, 1.4), (0.1, 1.3)),
}
AIR, WHITE, GREY, FLUID, DURA, VESSEL, SOFT, FAT, SKIN, BONE, MARROW = range(len(TISSUES))
_STEP = 0.5
_DEPTHS = np.arange(-30, 30, _STEP, dtype=np.float32) + _STEP / 2  # mm beyond the wall


@dataclass(frozen=True)
class Wall:
    """The `tissues` at `_DEPTHS` on each ray, and the mm from the wall to the brain and to the brain's envelope."""

    tissues: np.ndarray
    to_brain: np.ndarray
    to_envelope: np.ndarray


def tissues_of(ids: np.ndarray) -> np.ndarray:
    """A whole-head label map as positions in `TISSUES`."""
    lookup = np.where(np.arange(max(600, ids.max() + 1)) < 500, WHITE, SOFT).astype(np.uint8)
    for number, (members, *_) in enumerate(TISSUES.values()):
        lookup[list(members)] = number
    return lookup[ids]


def read_wall(path: Path) -> Wall:
    scan = read_labels(path)
    tissues = tissues_of(scan.data)
    if not (tissues == BONE).any() or not (tissues == GREY).any():
        raise InputError(path, "not a whole-head label map: it needs cortex (3, 42) and bone (515)")
    brain = np.array([0, 1, 0.7, *[0] * (len(TISSUES) - 3)], np.float32)[tissues]
    rays = Rays(register(brain, scan.affine), scan.affine)
    surface = rays.last_inside(brain > 0)
    envelope = over_sphere(ndimage.grey_closing(np.pad(surface, ((0, 0), (2, 2)), "wrap"), 3)[:, 2:-2], 0.6)
    steps = np.arange(0, 14, _STEP)  # The limit closes the cavity at the foramen magnum.
    fluid = rays.sample(tissues, np.maximum(surface, envelope - 4)[..., None] + steps + 0.5, 0) == FLUID
    # The maps' fluid reaches the bone, so its last millimetre is dura.
    wall = np.maximum(surface, envelope - 4) + _STEP * np.cumprod(fluid, -1).sum(-1) - 0.5
    wall = over_sphere(wall, 0.5)
    along = rays.sample(tissues, wall[..., None] + _DEPTHS, 0)
    along[(along == SOFT) & ndimage.maximum_filter1d(along == SKIN, 15)] = FAT
    return Wall(along, np.maximum(wall - surface, 0), wall - envelope)


def read_walls(data_dir: str | None, count: int) -> list[Wall]:
    """The first `count` label maps of a folder, in the order of their names."""
    paths = sorted(Path(data_dir).glob("*.nii*"))[:count] if data_dir else []
    if not paths:
        raise UsageError(f"data_dir must name a folder of whole-head label maps in NIfTI, not {data_dir}")
    return [read_wall(path) for path in paths]


def _field(rng: np.random.Generator, sigma: float) -> np.ndarray:
    field = over_sphere(rng.standard_normal((ROWS, COLUMNS), np.float32), sigma)
    return field / field.std()


class SimulatedWalls:
    """Draws the network's input for a head of any contrast and atrophy, and the wall's offsets (1, ROWS, COLUMNS)."""

    def __init__(self, walls: list[Wall]) -> None:
        self.walls = walls

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], Tensor]:
        wall, way = self.walls[rng.integers(len(self.walls))], rng.choice((1, -1))
        wall = Wall(wall.tissues[:, ::way], wall.to_brain[:, ::way], wall.to_envelope[:, ::way])
        # The maps are of old heads, so the brain is also swollen, as far as the dura.
        shrunk = (rng.uniform(-2, 3) + _field(rng, 5) + rng.uniform(0, 2) * DIRECTIONS[..., 2]).clip(-4, 7)
        shrunk = np.maximum(shrunk, rng.uniform(0, 0.5) - wall.to_brain)
        profiles = self._acquire(rng, self._paint(rng, self._rebuild(rng, wall, shrunk)))
        guess = over_sphere(2 - wall.to_envelope - shrunk, 0.6) if rng.random() < 0.5 else 0
        guess = (guess + rng.normal(0, 1.2) + _field(rng, 2) * rng.uniform(0.3, 1.2)).clip(-12, 8)
        at = (guess[..., None] + OFFSETS - _DEPTHS[0]) / _STEP
        low, high = (np.take_along_axis(profiles, at.astype(int) + step, -1) for step in (0, 1))
        seen = low + (high - low) * (at % 1)
        noise = rng.standard_normal((2, *seen.shape), np.float32) * rng.uniform(0.005, 0.06)
        noise = ndimage.uniform_filter1d(noise, int(rng.integers(1, 3)))
        seen = np.hypot(seen + noise[0], noise[1] + rng.uniform(0, 0.08)) ** np.exp(rng.normal(0, 0.1))
        if rng.random() < 0.3:  # defaced, or near the image's edge
            erased = DIRECTIONS @ rng.normal((0, 0.5, -0.3), 0.4) > 0.7
            seen[erased[..., None] & (guess[..., None] + OFFSETS > rng.uniform(1, 10))] = 0
        return [as_input(seen)], torch.from_numpy(-guess[None].astype(np.float32))

    def _rebuild(self, rng: np.random.Generator, wall: Wall, shrunk: np.ndarray) -> np.ndarray:
        """The tissues with the brain moved inwards by `shrunk` mm, a new dura, and a thicker or thinner skull."""
        dura = (rng.uniform(0.5, 1.4) * np.exp(0.3 * _field(rng, 3)))[..., None]
        stretch = np.exp(rng.normal(0.2, 0.2) + 0.15 * _field(rng, 4))[..., None]
        inner = _DEPTHS + shrunk[..., None].astype(np.float32)
        source = np.where(_DEPTHS < 0, inner, (1 + (_DEPTHS - dura) / stretch).astype(np.float32))
        tissues = np.take_along_axis(
            wall.tissues, (source / _STEP + len(_DEPTHS) / 2).astype(int).clip(0, len(_DEPTHS) - 1), -1
        )
        tissues[(_DEPTHS < 0) & (inner > 0)] = FLUID
        tissues[(_DEPTHS > 0) & ((dura > _DEPTHS) | (tissues == FLUID) & (_DEPTHS < 3))] = DURA
        return tissues

    def _paint(self, rng: np.random.Generator, tissues: np.ndarray) -> np.ndarray:
        column = 1 if rng.random() < 0.6 else 2
        levels = rng.uniform(*np.transpose([each[column] for each in TISSUES.values()]))
        if column == 2 and rng.random() < 0.4:  # FLAIR
            levels[FLUID] = rng.uniform(0.05, 0.4)
        roughness = (0, 0.03, 0.06, 0.15, 0.35, 0.3, 0.25, 0.25, 0.2, 0.4, 0.5)
        fields = np.stack([_field(rng, rng.uniform(0.7, 3)) for _ in TISSUES], -1)
        local = levels * np.exp(fields * roughness * rng.uniform(0.3, 1.2) + 0.12 * _field(rng, 8)[..., None])
        return np.take_along_axis(local.astype(np.float32), tissues, -1)

    def _acquire(self, rng: np.random.Generator, profiles: np.ndarray) -> np.ndarray:
        """Blurred as by voxels of 0.7 to 2.5 mm, a third of the time in slices of up to 5 mm."""
        sigma = rng.uniform(0.4, 1.3)
        thick = rng.uniform(sigma, 2.4) if rng.random() < 0.33 else 1.3 * sigma
        kernels = (np.exp(-0.5 * ((_DEPTHS - _DEPTHS[:, None]) / each) ** 2) for each in (sigma, thick))
        sharp, blurred = (
            profiles @ np.where(each > 1e-4, each / each.sum(0), 0).astype(np.float32) for each in kernels
        )
        return sharp + (blurred - sharp) * DIRECTIONS[..., rng.integers(3), None].astype(np.float32) ** 2


def wall_loss(predicted: Tensor, offsets: Tensor) -> Tensor:
    """The error on each ray, and that of their mean, which is the volume's."""
    weights = torch.from_numpy(SOLID_ANGLES / SOLID_ANGLES.mean()).to(predicted)
    each = functional.smooth_l1_loss(predicted, offsets, reduction="none")
    return (weights * each).mean() + (weights * (predicted - offsets)).mean((1, 2, 3)).abs().mean() / 2
