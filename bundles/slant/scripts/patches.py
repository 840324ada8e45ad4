"""Batches of training patches, for a single model or for a network per tile."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from brainbundles.contrasts.any_contrast import AnyContrast
from brainbundles.contrasts.appearance import APPEARANCES, ORDINARY
from brainbundles.errors import UsageError
from brainbundles.tiles.patches import Patch, TilePatches
from brainbundles.training.subjects import Subject
from brainbundles.transforms.tiling import Tile

from .network import NetworkPerTile
from .real_scans import AsScanned


class TileBatches(TilePatches):
    """For a network per tile, a batch lies within one tile, chosen at random, and its patches name that tile. With
    `in_tiles`, a single model's patches lie within a tile each, too.

    With `contrasts`, each name has that share of the simulated patches, and about the share `lesions` of them have
    white matter lesions. Of those in T1, the share `ordinary` is research MPRAGE like the training scans. See
    `AnyContrast` for `hard` and `shapes`. The share `taught_share` is simulated from the model-labelled T1 scans
    `taught`. The share `real_share` of all patches is drawn from the scans of the `real` visits instead.

    The share `twins` of the batches is made of pairs: one patch of one brain in two contrasts, with the same truth.
    The share `real_twins` of those pairs is real.
    """

    def __init__(
        self,
        network: Any,
        contrasts: Mapping[str, float] | None = None,
        lesions: float = 0.4,
        real: Sequence[Sequence[Subject]] = (),
        real_share: float = 0.12,
        taught: Sequence[Sequence[Subject]] = (),
        taught_share: float = 0.3,
        twins: float = 0.0,
        real_twins: float = 0.4,
        hard: float = 0.0,
        shapes: Sequence[Tensor] = (),
        in_tiles: bool = False,
        ordinary: float = ORDINARY,
        **arguments: Any,
    ) -> None:
        super().__init__(network=network, **arguments)
        self.per_tile, self.real_share = isinstance(network, NetworkPerTile), real_share if real else 0
        self.in_tiles, self.twins = in_tiles, twins
        self.real_twins = real_twins if any(len(visit) > 1 for visit in real) else 0
        view, table = self.view, arguments["table"]
        way = (view.kinds, view.loose, view.size, view.enabled, view.warp)
        if (real or taught) and (table != table.structures or self.size > 1):
            raise UsageError("model-labelled scans need level=structures, merge_sides=false and voxel_size=1")
        self.by_hand, self.taught_share = len(self.subjects), taught_share if taught else 0
        self.subjects = view.subjects = [*self.subjects, *(visit[0] for visit in taught)]
        if contrasts:
            if not set(contrasts) <= set(APPEARANCES) or min(contrasts.values()) <= 0:
                raise UsageError(f"contrasts gives a positive share to some of {', '.join(APPEARANCES)}: {contrasts}")
            if not (view.enabled and self.kinds.known and self.kinds.swelling.any()):
                raise UsageError("contrasts needs augment=true, and labels of white matter, cortex and ventricles")
            looks = (table.structures, contrasts, lesions, ordinary)
            self.view = AnyContrast(*looks, self.subjects, *way, hard, shapes=shapes)
        if twins and (len(contrasts or ()) < 2 or self.per_tile):
            raise UsageError("twins need two contrasts or more, and per_tile=false")
        if real:
            arguments["subjects"] = [scan for visit in real for scan in visit]
            self.real = TilePatches(network=network, **arguments)
            self.real.view = AsScanned(real, *way, hard)

    def choose(self, rng: np.random.Generator, within: Tile) -> tuple[int, np.ndarray, bool, bool]:
        number, start, mirrored, old = super().choose(rng, within)
        if self.taught_share:
            is_taught = rng.random() < self.taught_share
            number = int(rng.integers(self.by_hand, len(self.subjects)) if is_taught else rng.integers(self.by_hand))
        return number, start, mirrored, old

    def draw(self, rng: np.random.Generator, within: Tile) -> Patch | None:
        if self.real_share and rng.random() < self.real_share:
            return self.real.draw(rng, within)
        return super().draw(rng, within)

    def batch(self, rng: np.random.Generator, size: int) -> list[Patch]:
        if self.twins and rng.random() < self.twins:
            if size % 2:
                raise UsageError("twins need an even batch_size")
            return [patch for _ in range(size // 2) for patch in self._pair(rng)]
        if not self.per_tile:
            return [self._in_one_tile(rng, 1)[1][0] if self.in_tiles else self(rng) for _ in range(size)]
        tile, samples = self._in_one_tile(rng, size)
        return [([*inputs, torch.tensor(tile.start)], target) for inputs, target in samples]

    def _pair(self, rng: np.random.Generator) -> list[Patch]:
        while True:
            source: Any = self.real if rng.random() < self.real_twins else self
            number, start, mirrored, old = source.choose(rng, self.region)
            first, *others = islice(source.view.views(rng, number, start, self.shape, mirrored, old), 2)
            for second in others:
                both = replace(first, mask=first.mask * second.mask)
                if patch := source.with_truth(rng, both, number, start, mirrored):
                    return [patch, ([second.image[None], *patch[0][1:]], patch[1])]

    def _in_one_tile(self, rng: np.random.Generator, size: int) -> tuple[Tile, list[Patch]]:
        while True:
            tile = self.tiles[rng.integers(len(self.tiles))]
            # A tile in a corner may hold brain in only some of the scans, or in none.
            drawn = (sample for _ in range(4 * size) if (sample := self.draw(rng, tile)))
            if len(samples := list(islice(drawn, size))) == size:
                return tile, samples
