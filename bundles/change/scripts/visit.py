"""One visit's scan, with its brain found."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainbundles.atlas.registration import Alignment
from brainbundles.core.grid import Grid
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError, UsageError
from brainbundles.io.inputs import ScanInput
from brainbundles.transforms.volume import Data, head_of, mask_of

from .search import VisitSearch


@dataclass(frozen=True)
class Head:
    """`head`, with air at 0, and the brain's `mask` lie on the grid of `scan`. `contrast` is what the voxels show."""

    scan: Scan
    head: np.ndarray
    mask: np.ndarray
    stripped: bool
    alignment: Alignment
    contrast: str
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data) -> "Head":
        found = data["stripped"], data["alignment"], data["contrast"], tuple(data["doubts"])
        return cls(data["scan"], head_of(data)[0], mask_of(data), *found)

    @property
    def grid(self) -> Grid:
        return Grid(self.head.shape, self.scan.affine)


class ForEachVisitd:
    """Runs `transforms` on the scan at "image" and on the one before it, and adds them as "visits", with their "pair".

    `search` is the one that found the scan.
    """

    def __init__(self, search: VisitSearch, transforms: Sequence[Callable[[Data], Data]]) -> None:
        self.search, self.transforms = search, transforms

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        if not (source := data.get("source")) or not (pair := self.search.pairs.get(source.path)):
            raise UsageError("change compares two scans; use: brainbundles run change EARLIER LATER -o DIR")
        try:
            earlier = self._head(pair.earlier.scan)
        except InputError as error:
            raise pair.earlier_fault(error) from error
        return {**data, "pair": pair, "visits": (earlier, self._head(source))}

    def _head(self, scan: ScanInput) -> Head:
        data: Data = {"image": str(scan.path)}
        for transform in self.transforms:
            data = transform(data)
        return Head.of(data)
