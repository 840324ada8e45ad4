"""Batches of training patches, for a single model or for a network per tile."""

from itertools import islice
from typing import Any

import numpy as np
import torch

from brainbundles.training.patches import Patch, TilePatches

from .network import NetworkPerTile


class TileBatches(TilePatches):
    """For a network per tile, a batch lies within one tile, chosen at random, and its patches name that tile."""

    def __init__(self, network: Any, **arguments: Any) -> None:
        super().__init__(network=network, **arguments)
        self.per_tile = isinstance(network, NetworkPerTile)

    def batch(self, rng: np.random.Generator, size: int) -> list[Patch]:
        if not self.per_tile:
            return [self(rng) for _ in range(size)]
        while True:
            tile = self.tiles[rng.integers(len(self.tiles))]
            # A tile in a corner may hold brain in only some of the scans, or in none.
            drawn = (sample for _ in range(4 * size) if (sample := self.draw(rng, tile)))
            if len(samples := list(islice(drawn, size))) == size:
                return [([*inputs, torch.tensor(tile.start)], target) for inputs, target in samples]
