"""Global approximate block matching (Reid and Pagnozzi, 2018): the search that GAB and its denoiser share."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import pairwise, permutations, product

import numpy as np
import torch

from brainbundles.errors import UsageError
from brainbundles.kernels.threads import on_threads, pieces

from .search_kernels import MOST_MATCHES, PatchArrays, best_matches, read_patches

# From patches as int16 rows, and their numbers, to one value each between 0 and 1.
SingularValue = Callable[[np.ndarray, np.ndarray], np.ndarray]
_TURNS = [
    np.eye(3, dtype=int)[list(axes)] * signs for axes in permutations(range(3)) for signs in product((1, -1), repeat=3)
]
SAMPLE = 2**17  # patches that a map is fitted to, where every voxel has one
_CHUNK = 2**17  # targets whose matches are held at once


class Patches:
    """The cubes of `size` voxels around the `centres` of a uint8 volume, in 1 or all 48 rotations and mirrorings.

    `places` (N, 3) are matched as three more voxels. Beyond its faces, the volume is 0.
    """

    def __init__(
        self,
        volume: np.ndarray,
        centres: np.ndarray,
        size: int,
        augment: bool = False,
        places: np.ndarray | None = None,
    ) -> None:
        if size not in (3, 5, 7):
            raise UsageError(f"the patch size must be 3, 5 or 7, not {size}")
        self.radius, self.shape = size // 2, tuple(side + size - 1 for side in volume.shape)
        self.steps = np.array(list(product(range(-self.radius, self.radius + 1), repeat=3)))
        strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        offsets = np.array([self.steps @ turn @ strides for turn in (_TURNS if augment else _TURNS[:1])])
        self.centres = np.flatnonzero(self.flat(centres))
        places = np.zeros((len(self.centres), 0)) if places is None else places.round()
        self.arrays: PatchArrays = (self.flat(volume), self.centres, offsets, np.ascontiguousarray(places, np.int16))
        self.width = (size**3 + places.shape[1] + 1) // 2 * 2
        if len(self) >= 2**31:
            raise UsageError(f"{len(self):,} patches are too many; do without augmentation, or label less")

    def __len__(self) -> int:
        return len(self.centres) * len(self.arrays[2])

    def only(self, chosen: np.ndarray) -> "Patches":
        """Those of the patches whose centres are `chosen`."""
        some, (volume, centres, offsets, places) = copy(self), self.arrays
        some.centres, some.arrays = centres[chosen], (volume, centres[chosen], offsets, places[chosen])
        return some

    def flat(self, volume: np.ndarray) -> np.ndarray:
        """A volume of the same grid, laid out as the kernels index it."""
        return np.pad(volume, self.radius).ravel()

    def unflat(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.shape)[tuple(slice(self.radius, side - self.radius) for side in self.shape)]

    def rows(self, chosen: np.ndarray) -> np.ndarray:
        """The patches with the numbers `chosen`, as int16 (N, width)."""
        rows = np.zeros((len(chosen), self.width), np.int16)
        read_patches(self.arrays, chosen.astype(np.uint32), rows)
        return rows

    def sample(self, count: int = SAMPLE) -> np.ndarray:
        """The rows of up to `count` patches, drawn at random but always the same."""
        return self.rows(np.random.default_rng(0).choice(len(self), min(count, len(self)), replace=False))

    def window(self, sigma: float) -> np.ndarray:
        """The Gaussian over a patch's voxels."""
        if sigma < 0.5:
            raise UsageError(f"sigma must be at least 0.5 voxels, not {sigma}")
        return np.exp(-np.square(self.steps).sum(1) / (2 * sigma**2)).astype(np.float32)

    def spans(self) -> list[tuple[int, int]]:
        """The first and last flat voxel of a slab for each thread, with equally many centres."""
        threads = torch.get_num_threads()
        cuts = self.centres[np.arange(1, threads) * len(self.centres) // threads].tolist()
        return [(first, end - 1) for first, end in pairwise([0, *cuts, len(self.arrays[0])])]


@dataclass(frozen=True)
class Sorted:
    """`order` holds the numbers of `patches` by ascending singular value, and `values` those values in 32 bits."""

    patches: Patches
    order: np.ndarray
    values: np.ndarray


def sort_patches(patches: Patches, singular_value: SingularValue) -> Sorted:
    # With value and number in one word, a plain sort does: several times quicker than an argsort, and stable.
    keys = np.empty(len(patches), np.uint64)

    def find(part: slice) -> None:
        numbers = np.arange(part.start, part.stop, dtype=np.uint64)
        values = singular_value(patches.rows(numbers), numbers).clip(0, 1) * (2.0**32 - 1)
        keys[part] = values.astype(np.uint64) << np.uint64(32) | numbers

    on_threads(find, pieces(len(patches), 4096))
    keys.sort()
    order = keys.astype(np.uint32)
    keys >>= np.uint64(32)
    return Sorted(patches, order, keys.astype(np.uint32))


@dataclass(frozen=True)
class Search:
    """Each target's `matches` best by SSD, of the `shortlist` atlas patches around its singular value."""

    shortlist: int = 1024
    matches: int = 30

    def __post_init__(self) -> None:
        if not 1 <= self.matches <= min(MOST_MATCHES, self.shortlist):
            raise UsageError(f"matches must be from 1 to {MOST_MATCHES}, and no more than shortlist")

    def __call__(self, targets: Sorted, atlas: Sorted) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yields target numbers (N,), their matches as positions in `atlas.order` (N, K), and the SSDs (N, K)."""
        for chunk in pieces(len(targets.order), _CHUNK):
            yield self._match(targets, chunk, atlas)

    def _match(self, targets: Sorted, chunk: slice, atlas: Sorted) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chosen, shortlist = targets.order[chunk], min(self.shortlist, len(atlas.order))
        middles = np.arange(chunk.start, chunk.stop)
        if targets is not atlas:
            middles = np.searchsorted(atlas.values, targets.values[chunk])
        starts = (middles - shortlist // 2).clip(0, len(atlas.order) - shortlist)
        ranks, ssd = np.empty((2, len(chosen), min(self.matches, shortlist)), np.int32)

        def match(part: slice) -> None:
            ours, theirs = targets.patches.arrays, atlas.patches.arrays
            best_matches(ours, chosen[part], starts[part], theirs, atlas.order, shortlist, ranks[part], ssd[part])

        on_threads(match, pieces(len(chosen), 8192))
        return chosen, ranks, ssd


def thinned(inside: np.ndarray, sparsity: int) -> np.ndarray:
    """One in `sparsity` of the voxels `inside`, evenly spread, and any that would have none of those beside it."""
    if sparsity not in (1, 2, 3, 4):
        raise UsageError(f"sparsity must be 1, 2, 3 or 4, not {sparsity}")
    i, j, k = np.ix_(*(np.arange(side, dtype=np.int16) for side in inside.shape))
    centres = inside & ((i % 2 == k % 2) & (j % 2 == k % 2) if sparsity == 4 else (i + j) % sparsity == k % sparsity)
    near = np.pad(centres, 1)
    for _ in range(3):  # ten times as fast as a maximum filter
        near = np.moveaxis(near[:-2] | near[1:-1] | near[2:], 0, -1)
    return centres | inside & ~near


def to_bytes(volume: np.ndarray, white: float) -> np.ndarray:
    """`volume` in 8 bits, with `white` at 255."""
    return (volume * np.float32(255 / white)).round().clip(0, 255).astype(np.uint8)
