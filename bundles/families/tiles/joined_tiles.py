"""Running the tiles of one side as a single block, so that their overlap is computed once."""

from typing import Any

import numpy as np
from torch import Tensor

from brainbundles.core.voxels import box_around
from brainbundles.transforms import SparseTileInferer
from brainbundles.transforms.tiling import Tile


class JoinedTileInferer(SparseTileInferer):
    """With `join`, tiles that differ in their second and third coordinate alone are one block, cropped to the brain.

    That needs one network for all tiles, whose features do not depend on how much it sees at once.
    """

    def __init__(self, join: bool = True, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.join = join

    def tiles_of(self, image: Tensor) -> list[Tile]:
        tiles = super().tiles_of(image)
        if not self.join:
            return tiles
        slabs = dict.fromkeys(
            Tile((tile.start[0], 0, 0), (tile.shape[0], *image.shape[2:]), tile.mirrored) for tile in tiles
        )
        brain = (image[0] != 0).cpu()
        return [self._cropped(slab, slab.cut(brain).numpy()) for slab in slabs]

    def _cropped(self, slab: Tile, brain: np.ndarray) -> Tile:
        """The least block of `slab` that holds its `brain` and begins and ends where a tile may."""
        if not brain.any():
            return slab
        box = box_around(brain)
        multiple, step = self.tiling.multiple, max(self.tiling.multiple // 2, 1)
        first = np.array([part.start // step * step for part in box])
        sides = -((first - [part.stop for part in box]) // multiple) * multiple
        first = np.minimum(first, slab.shape - sides) + slab.start
        return Tile(tuple(first.tolist()), tuple(sides.tolist()), slab.mirrored)
