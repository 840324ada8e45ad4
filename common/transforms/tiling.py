"""SLANT(k, d): k × k × k equally spaced tiles, each the fraction d of the box along every axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil

import torch
from monai.transforms import Transform
from torch import Tensor

from ..errors import UsageError


@dataclass(frozen=True)
class Tile:
    """A block of voxels. If `mirrored`, `start` counts in the box flipped along its first (left-right) axis."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    mirrored: bool = False

    def cut(self, box: Tensor) -> Tensor:
        """This tile of `box` (..., X, Y, Z), the way round that the network sees it."""
        block = self.view(box)
        return block.flip(-3) if self.mirrored else block

    def view(self, box: Tensor) -> Tensor:
        """The voxels of `box` (..., X, Y, Z) that this tile covers, as they lie in the box."""
        x, y, z = self.start
        x = box.shape[-3] - x - self.shape[0] if self.mirrored else x
        return box.narrow(-3, x, self.shape[0]).narrow(-2, y, self.shape[1]).narrow(-1, z, self.shape[2])


class SplitIntoTiles(Transform):
    """Cuts an image (C, X, Y, Z) into `count`³ tiles; `merge` puts them back.

    `fraction` is a number or text such as "2/3". Sides are rounded up to a `multiple`, and tiles start at multiples
    of half of it. With `mirror`, tiles on the right are flipped onto those on the left, and a medial tile is given
    both ways round, so that a network has one hemisphere to learn.
    """

    def __init__(self, count: int = 2, fraction: float | str = "3/5", mirror: bool = True, multiple: int = 8) -> None:
        try:
            self.fraction = Fraction(fraction).limit_denominator(1000)
        except (ValueError, TypeError, ZeroDivisionError) as error:
            raise UsageError(f"the tiles' fraction must be a number such as 0.6 or 2/3, not {fraction!r}") from error
        if not (isinstance(count, int) and count >= 1 and Fraction(1, count) <= self.fraction <= 1):
            raise UsageError(f"{count} tiles of {self.fraction} do not span the box: the fraction lies in 1/count to 1")
        self.count, self.mirror, self.multiple = count, mirror, multiple

    def tiles(self, shape: Sequence[int]) -> list[Tile]:
        """The tiles of a box whose sides are multiples of `multiple`."""
        if any(length % self.multiple for length in shape):
            raise UsageError(f"the sides of the box, {tuple(shape)}, must be multiples of {self.multiple}")
        sides = tuple(ceil(length * self.fraction / self.multiple) * self.multiple for length in shape)
        xs, ys, zs = (self._starts(length - side) for length, side in zip(shape, sides, strict=True))
        across = list(product(xs[: (self.count + 1) // 2], (False, True)) if self.mirror else product(xs, (False,)))
        return [Tile((x, y, z), sides, mirrored) for (x, mirrored), y, z in product(across, ys, zs)]

    def _starts(self, last: int) -> list[int]:
        step = max(self.multiple // 2, 1)
        return [ceil(Fraction(i * last, max(self.count - 1, 1) * step)) * step for i in range(self.count)]

    def __call__(self, image: Tensor) -> list[Tensor]:
        return [tile.cut(image.as_subclass(Tensor)) for tile in self.tiles(image.shape[-3:])]

    def merge(self, blocks: Sequence[Tensor], shape: Sequence[int]) -> Tensor:
        """The inverse of the call, for a box of `shape`: the mean of the blocks where they overlap."""
        total = torch.zeros(*blocks[0].shape[:-3], *shape, dtype=torch.float64)
        count = torch.zeros(*shape)
        for tile, block in zip(self.tiles(shape), blocks, strict=True):
            tile.view(total).add_(block.flip(-3) if tile.mirrored else block)
            tile.view(count).add_(1)
        return (total / count).to(blocks[0].dtype)
