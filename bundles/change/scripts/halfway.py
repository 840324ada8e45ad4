"""Both visits in a space halfway between them, which is upright as MNI space is, and has the head's own size."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import linalg, ndimage

from brainbundles.atlas.registration import Alignment
from brainbundles.core.grid import MNI_BOX, Grid, resample, resample_mean
from brainbundles.errors import InputError
from brainbundles.kernels.threads import on_threads
from brainbundles.transforms.components import largest_component
from brainbundles.transforms.volume import Data, to_image

from .affine import AFFINE, SIMILARITY, SmallHead, fit_halfway
from .image_kernels import sample_spline
from .visit import Head

_CENTRE = MNI_BOX.corners.mean(0)
_HEAD = Grid.centred((96, 116, 96), 2.0, (0, 0, 0))
_THICK_MM = 1.6
_LEAST_SKULL_ML = 60


@dataclass(frozen=True)
class Halfway:
    """Two visits on one `grid` of 1 mm, the earlier first. `maps` (2, 4, 4) lead from it to each visit's world.

    `images` (2, X, Y, Z) are equally sharp, with the brain near 1, and 0 far from it. `brain` is what either visit
    takes for brain, `shown` (2, X, Y, Z) is where each has data, and `clear` is where both have, away from any edge
    that stripping has made. `in_view` is within both fields of view, stripped or not. `drift` is the later skull's
    volume over the earlier's, or None without two skulls. `from_mni` maps MNI space to this one.
    """

    grid: Grid
    maps: np.ndarray
    images: np.ndarray
    brain: np.ndarray
    shown: np.ndarray
    clear: np.ndarray
    in_view: np.ndarray
    drift: float | None
    from_mni: np.ndarray

    @property
    def voxel_volumes(self) -> np.ndarray:
        """The mm³ of a voxel at each visit, with the scanner's drift taken out."""
        return np.linalg.det(self.maps) * (self.drift or 1.0) ** np.array([0.5, -0.5])

    @property
    def mean(self) -> np.ndarray:
        """The mean of the visits, or the one that shows a voxel."""
        return (self.images * self.shown).sum(0) / np.maximum(self.shown.sum(0, np.float32), 1)


class RegisterHalfwayd:
    """Adds "halfway" for the "visits". Their mean becomes "image", with its "mask" and "alignment".

    The brains give an affine map. Its scale would hide atrophy, so it counts as change, but for the scale that fits
    the skull: the shell from `skull[0]` to `skull[1]` mm outside the brain's mask.
    """

    def __init__(self, skull: Sequence[float] = (2.0, 9.0)) -> None:
        self.skull = skull

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        visits = data["visits"]
        halfway = register_halfway(visits, self.skull)
        affine, contrasts = halfway.grid.affine, {visit.contrast for visit in visits}
        return {
            **data,
            "halfway": halfway,
            "scan": visits[1].scan,
            "image": to_image(halfway.mean, affine),
            "mask": to_image(halfway.brain & halfway.shown.any(0), affine),
            "alignment": Alignment(halfway.from_mni, min(visit.alignment.correlation for visit in visits)),
            "contrast": visits[1].contrast,
            "treated_as": visits[1].contrast if len(contrasts - {"unknown"}) == len(contrasts) == 1 else "T1w",
        }


def register_halfway(visits: Sequence[Head], skull: Sequence[float]) -> Halfway:
    maps, from_mni = _upright(visits)
    heads, masks = zip(*on_threads(lambda each: _small(*each), zip(visits, maps, strict=True)), strict=True)
    # Where one visit's edge is the stripping's, and the other's the brain's, the two must not be drawn together.
    inner = masks[0] & masks[1]
    if any(visit.stripped for visit in visits):
        inner = ndimage.minimum_filter(inner, 5)
    coarse, fine = zip(*on_threads(lambda head: (head.smoothed(1.5), head.smoothed(0.6)), heads), strict=True)
    maps = fit_halfway(coarse, maps, _HEAD.coarser(2), inner[::2, ::2, ::2], AFFINE, 15)
    maps = fit_halfway(fine, maps, _HEAD, inner, AFFINE, 6)

    def moved(volumes: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
        return np.stack(
            [resample(x, h.grid.affine, grid.moved(m)) for x, h, m in zip(volumes, heads, maps, strict=True)]
        )

    brain = moved(masks, _HEAD).max(0)
    distance = ndimage.distance_transform_edt(brain < 0.5, 2.0).astype(np.float32)
    drift = None if any(visit.stripped for visit in visits) else _drift(fine, maps, distance, skull)
    grid = _grid_around(brain > 0.5)
    near = resample(distance, _HEAD.affine, grid, np.inf) < 7
    in_view = moved([~np.isnan(head.image) for head in heads], grid) > 0.5
    blurs = _blurs(visits, maps)
    sampled = on_threads(lambda i: _sampled(visits[i], grid.moved(maps[i]), near, blurs[i]), (0, 1))
    images, filled = map(np.stack, zip(*sampled, strict=True))
    shown, is_brain = in_view & (filled > 0.5), resample(brain, _HEAD.affine, grid) > 0.5
    both = is_brain & shown.all(0)
    if both.sum() < 100_000:
        raise InputError(visits[1].scan.path, "shares less than 100 mL of brain with the visit before it")
    for image in images:
        image /= np.median(image[::2, ::2, ::2][both[::2, ::2, ::2]])
    clear = ndimage.binary_erosion((in_view & (filled > 0.98)).all(0))
    return Halfway(grid, maps, images, is_brain, shown, clear, in_view[0] & in_view[1], drift, from_mni)


def _upright(visits: Sequence[Head]) -> tuple[np.ndarray, np.ndarray]:
    """The rigid part of each visit's alignment to MNI space, and the mean of the rest."""
    maps, stretches = [], []
    for visit in visits:
        turn, stretch = linalg.polar(visit.alignment.to_world[:3, :3])
        maps.append(from_matvec(turn, apply_affine(visit.alignment.to_world, _CENTRE)))
        stretches.append(stretch)
    stretch = np.mean(stretches, 0)
    return np.stack(maps), from_matvec(stretch, -stretch @ _CENTRE)


def _small(visit: Head, to_world: np.ndarray) -> tuple[SmallHead, np.ndarray]:
    """The visit and its brain's mask at 2 mm. Zeros around a whole head, as from padding or defacing, are no data."""
    grid = _HEAD.moved(to_world)
    image, mask = (
        resample_mean(visit.head, visit.grid.affine, grid),
        resample(visit.mask, visit.grid.affine, grid) > 0.5,
    )
    image /= np.median(image[mask])
    blank = ~_within(visit.grid, grid)
    if not visit.stripped:
        around = largest_component(np.pad(image == 0, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
        blank |= ndimage.maximum_filter(around & ~blank, 3)
    return SmallHead(np.where(blank, np.nan, image.clip(max=3)), grid), mask


def _within(view: Grid, grid: Grid) -> np.ndarray:
    """The voxels of `grid` between the middles of the outer slices of `view`."""
    sides = np.array(view.shape) - 1
    return resample(np.ones((1, 1, 1)), view.affine @ from_matvec(np.diag(sides), sides / 2), grid) > 0


def _drift(heads: Sequence[SmallHead], maps: np.ndarray, distance: np.ndarray, skull: Sequence[float]) -> float | None:
    """Only the vault counts: jaw, eyes and neck move on their own."""
    _, y, z = np.moveaxis(_HEAD.points(), -1, 0)
    shell = (distance > skull[0]) & (distance <= skull[1]) & (z > 0.3 * y - 20)
    seen = [
        np.isfinite(resample(h.image, h.grid.affine, _HEAD.moved(m), np.nan)) for h, m in zip(heads, maps, strict=True)
    ]
    if np.count_nonzero(shell & seen[0] & seen[1]) * _HEAD.voxel_volume < 1000 * _LEAST_SKULL_ML:
        return None
    earlier, later = np.linalg.det(fit_halfway(heads, maps, _HEAD, shell, SIMILARITY, 6))
    return float(later / earlier)


def _grid_around(brain: np.ndarray) -> Grid:
    """Voxels of 1 mm that reach at least 8 mm beyond `brain`, with sides that can be halved three times."""
    (box,) = ndimage.find_objects(brain.view(np.uint8))
    first, last = (apply_affine(_HEAD.affine, ends) for ends in np.array([(x.start, x.stop - 1) for x in box]).T)
    return Grid.centred(np.ceil((last - first + 18) / 8) * 8, 1.0, (first + last) / 2)


def _blurs(visits: Sequence[Head], maps: np.ndarray) -> np.ndarray:
    """The Gaussian's width (2, 3) in mm that makes each visit as blurred as the other, along each axis."""
    variances = []
    for visit, to_world in zip(visits, maps, strict=True):
        edges = (np.linalg.inv(to_world) @ visit.grid.affine)[:3, :3]
        # A voxel's own width gives a twelfth of its square, and the spline a quarter where it smooths.
        variances.append(edges**2 @ np.where(visit.grid.spacing > _THICK_MM, 1 / 8, 1 / 3))
    return np.sqrt(np.max(variances, 0) - variances)


def _sampled(visit: Head, grid: Grid, near: np.ndarray, blur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The visit at the voxels `near` the brain, and the share of each that stripping has left."""
    matrix = np.linalg.inv(visit.grid.affine) @ grid.affine

    def sample(volume: np.ndarray) -> np.ndarray:
        out = np.zeros(grid.shape, np.float32)
        for axis, spacing in enumerate(visit.grid.spacing):
            if spacing > _THICK_MM:  # the spline then passes through the slices, and blurs them no further
                volume = ndimage.spline_filter1d(volume, 2, axis, np.float32, "nearest")
        sample_spline(np.ascontiguousarray(volume, np.float32), matrix, near, out)
        return ndimage.gaussian_filter(out, np.where(blur > 0.3, blur, 0), truncate=3)

    return sample(visit.head).clip(0), sample(visit.mask.astype(np.float32)) if visit.stripped else near.astype(
        np.float32
    )
