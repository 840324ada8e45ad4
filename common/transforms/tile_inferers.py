"""Running a network tile by tile, and summing its probabilities where tiles overlap (equation 10)."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from monai.inferers import Inferer
from torch import Tensor
from torch.nn import functional

from ..errors import UsageError
from ..kernels.scores import add_scores
from ..kernels.threads import on_threads, pieces
from ..networks.device import autocast
from .tiling import SplitIntoTiles, Tile

_CUBE = 24  # the side of what is scored at once: few labels occur in it, and its scores stay in the processor's cache


class TileInferer(Inferer):
    """Mean probabilities (B, C, X, Y, Z) over the tiles, for any network that maps an image to logits.

    `mirror_channels[c]` is the channel that `c` becomes in a mirror; without it, no channel has a side. With
    `locate`, the network is also given each tile's first voxel, as a tensor (B, 3).
    """

    def __init__(self, tiling: SplitIntoTiles, mirror_channels: Sequence[int] = (), locate: bool = False) -> None:
        self.tiling, self.swap, self.locate = tiling, list(mirror_channels), locate

    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        inputs = inputs.as_subclass(Tensor)
        blocks = []
        for tile in self.tiling.tiles(inputs.shape[2:]):
            starts = [torch.tensor([tile.start] * len(inputs))] if self.locate else []
            probabilities = network(tile.cut(inputs), *starts).softmax(1).cpu()
            blocks.append(probabilities[:, self.swap] if tile.mirrored and self.swap else probabilities)
        return self.tiling.merge(blocks, inputs.shape[2:])


class SparseTileInferer(Inferer):
    """`TileInferer` for many channels: it scores non-zero voxels only, and holds the `keep` likeliest channels.

    The result is (B, 2 × keep, X, Y, Z): channel numbers, then their mean probabilities, in no order. The network has
    `channels_in(start, shape)`, those that can occur in a tile; `scorer(tile, start, channels)`, which gives a function
    from voxel indices (3, N) to their logits; and `reach`, the first index of the box up to which it is trained.
    With a `voxel_size` above 1, it sees the means of blocks of that many voxels a side, and the result is as coarse.
    """

    def __init__(
        self,
        tiling: SplitIntoTiles,
        mirror_channels: Sequence[int],
        keep: int = 4,
        precision: str = "auto",
        voxel_size: int = 1,
    ) -> None:
        self.tiling, self.swap, self.keep, self.precision = tiling, np.asarray(mirror_channels), keep, precision
        self.voxel_size = voxel_size

    @torch.no_grad()
    def __call__(self, inputs: Tensor, network: Any, *args: Any, **kwargs: Any) -> Tensor:
        inputs = inputs.as_subclass(Tensor)
        if self.voxel_size > 1:
            inputs = functional.avg_pool3d(inputs, self.voxel_size)
        if not self.tiling.mirror and network.reach < inputs.shape[2]:
            raise UsageError("these weights were trained on mirrored tiles, and need mirror=true")
        boxes = [self._score(image, network) for image in inputs]
        return (torch.stack(boxes) if len(boxes) > 1 else boxes[0][None]).movedim(-1, 1)

    def tiles_of(self, image: Tensor) -> list[Tile]:
        """The blocks of `image` (1, X, Y, Z) that the network gets."""
        return self.tiling.tiles(image.shape[1:])

    def _score(self, image: Tensor, network: Any) -> Tensor:
        shape = image.shape[1:]
        sparse = torch.from_numpy(np.zeros((*shape, 2 * self.keep), np.float32))  # it takes no memory until it is used
        counts = torch.zeros(shape, dtype=torch.int16)
        rows, numbers = sparse.view(-1, 2 * self.keep).numpy(), torch.arange(shape.numel(), dtype=torch.int32)
        for tile in self.tiles_of(image):
            block = tile.cut(image)
            wanted = (block[0] != 0).cpu()
            wanted[max(int(network.reach) - tile.start[0], 0) :] = False
            if not wanted.any():
                continue
            tile.view(counts).add_(wanted.flip(0) if tile.mirrored else wanted)
            possible = network.channels_in(tile.start, tile.shape)
            channels = self.swap[possible.cpu().numpy()] if tile.mirrored else possible.cpu().numpy()
            with autocast(image.device, self.precision):
                score = network.scorer(block, tile.start, possible)
            cells = tile.cut(numbers.view(shape)).where(wanted, -1).numpy()
            cubes = product(*(pieces(side, _CUBE) for side in cells.shape))  # no two of them share a row
            on_threads(partial(_add_cube, score, image.device, channels, cells, rows), cubes)
            del score  # a tile's features must go before the next one's come
        sparse[..., self.keep :] /= counts.clamp(min=1)[..., None]
        return sparse


@torch.no_grad()
def _add_cube(
    score: Callable[[Tensor], Tensor],
    device: torch.device,
    channels: np.ndarray,
    cells: np.ndarray,
    rows: np.ndarray,
    cube: tuple[slice, ...],
) -> None:
    """Scores those voxels in a `cube` of the tile to which `cells` gives one of the `rows`."""
    voxels = np.array(np.nonzero(cells[cube] >= 0)) + [[part.start] for part in cube]
    if not voxels.size:
        return
    if hasattr(score, "likely"):  # it can leave out the channels that stand no chance
        likely, logits = score.likely(voxels)
        channels = channels[likely]
    else:
        logits = score(torch.from_numpy(voxels).to(device)).cpu().numpy()
    # torch would start a team of its own in each of the threads
    add_scores(logits, logits[np.arange(len(logits)), logits.argmax(1)], channels, cells[tuple(voxels)], rows)
