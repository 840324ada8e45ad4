"""Batches of training patches, for a single model or for a network per tile."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import torch

from brainbundles.contrasts.any_contrast import AnyContrast
from brainbundles.contrasts.appearance import APPEARANCES, ORDINARY
from brainbundles.errors import UsageError
from brainbundles.tiles.patches import Patch, TilePatches
from brainbundles.training.subjects import Subject
from brainbundles.transforms.tiling import Tile

from .coregistered import AsScanned
from .network import NetworkPerTile


class TileBatches(TilePatches):
    """For a network per tile, a batch lies within one tile, chosen at random, and its patches name that tile. With
    `in_tiles`, a single model's patches lie within a tile each, too.

    With `contrasts`, each name has that share of the simulated patches, and about the share `lesions` of them have
    white matter lesions. Of those in T1, the share `ordinary` is research MPRAGE like the training scans.
    The share `real_share` of all patches is drawn from the `real` scans instead.
    """

    def __init__(
        self,
        network: Any,
        contrasts: Mapping[str, float] | None = None,
        lesions: float = 0.4,
        real: Sequence[Subject] = (),
        real_share: float = 0.12,
        in_tiles: bool = False,
        ordinary: float = ORDINARY,
        **arguments: Any,
    ) -> None:
        super().__init__(network=network, **arguments)
        self.per_tile, self.real_share = isinstance(network, NetworkPerTile), real_share if real else 0
        self.in_tiles = in_tiles
        view, table = self.view, arguments["table"]
        way = (view.kinds, view.loose, view.size, view.enabled, view.warp)
        if contrasts:
            if not set(contrasts) <= set(APPEARANCES) or min(contrasts.values()) <= 0:
                raise UsageError(f"contrasts gives a positive share to some of {', '.join(APPEARANCES)}: {contrasts}")
            if not (view.enabled and self.kinds.known and self.kinds.swelling.any()):
                raise UsageError("contrasts needs augment=true, and labels of white matter, cortex and ventricles")
            self.view = AnyContrast(table.structures, contrasts, lesions, ordinary, self.subjects, *way)
        if real:
            if table != table.structures or self.size > 1:
                raise UsageError("coregistered_dir needs level=structures, merge_sides=false and voxel_size=1")
            arguments["subjects"] = list(real)
            self.real = TilePatches(network=network, **arguments)
            self.real.view = AsScanned(real, *way)

    def draw(self, rng: np.random.Generator, within: Tile) -> Patch | None:
        if self.real_share and rng.random() < self.real_share:
            return self.real.draw(rng, within)
        return super().draw(rng, within)

    def batch(self, rng: np.random.Generator, size: int) -> list[Patch]:
        if not self.per_tile:
            return [self._in_one_tile(rng, 1)[1][0] if self.in_tiles else self(rng) for _ in range(size)]
        tile, samples = self._in_one_tile(rng, size)
        return [([*inputs, torch.tensor(tile.start)], target) for inputs, target in samples]

    def _in_one_tile(self, rng: np.random.Generator, size: int) -> tuple[Tile, list[Patch]]:
        while True:
            tile = self.tiles[rng.integers(len(self.tiles))]
            # A tile in a corner may hold brain in only some of the scans, or in none.
            drawn = (sample for _ in range(4 * size) if (sample := self.draw(rng, tile)))
            if len(samples := list(islice(drawn, size))) == size:
                return tile, samples
