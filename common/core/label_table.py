"""What the integers of a label map mean."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_SIDE = re.compile(r"^(left|right)[\s_-]+|[\s_-]+(left|right)$", re.IGNORECASE)


@dataclass(frozen=True)
class Label:
    """One structure. `color` is `#rrggbb`; `tissue` (CSF, GM, WM), `group` (a lobe, say) and `parcel` may be empty.

    A label of a coarser level has the structures that it merges as its `parts`.
    """

    index: int
    name: str
    color: str
    tissue: str = ""
    group: str = ""
    parcel: str = ""
    parts: tuple["Label", ...] = ()

    def __hash__(self) -> int:
        return hash(self.index)

    @property
    def members(self) -> tuple["Label", ...]:
        """Its parts, or else itself."""
        return self.parts or (self,)

    @cached_property
    def side(self) -> str:
        """`"left"` or `"right"` if the name starts or ends with that word, else empty."""
        found = _SIDE.search(self.name)
        return (found[1] or found[2]).lower() if found else ""

    @property
    def structure(self) -> str:
        """The name without its side."""
        return _SIDE.sub("", self.name, count=1)


@dataclass(frozen=True)
class LabelTable:
    """The labels of a bundle, without background. Network channel `i + 1` is label `i` of the table."""

    labels: tuple[Label, ...]

    def __iter__(self) -> Iterator[Label]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def structures(self) -> "LabelTable":
        """The table that this one was merged from, or else itself."""
        if not any(label.parts for label in self):
            return self
        return LabelTable(tuple(sorted((part for label in self for part in label.parts), key=lambda part: part.index)))

    @property
    def channel_ids(self) -> list[int]:
        """The label id of each network channel, background first."""
        return [0, *(label.index for label in self)]

    @property
    def mirror_channels(self) -> list[int]:
        """For each channel, the one that it becomes in a mirror: its partner on the other side, or itself."""
        channel = {(label.side, label.structure): i for i, label in enumerate(self, 1)}
        other = {"left": "right", "right": "left"}
        return [
            0,
            *(channel.get((other.get(label.side, "none"), label.structure), i) for i, label in enumerate(self, 1)),
        ]


def renumber(labels: np.ndarray, numbers: Mapping[int, int]) -> np.ndarray:
    """`labels` with each value replaced by its number, or by 0. Values may be too large for a look-up table."""
    values = np.unique(labels)
    return np.array([numbers.get(value, 0) for value in values.tolist()], np.int32)[np.searchsorted(values, labels)]


def numbered_for_slicer(labels: np.ndarray, table: LabelTable, first: str = "") -> tuple[np.ndarray, LabelTable]:
    """Both with the ids 1, 2, 3, ..., in the table's order but for the label named `first`, which gets 1."""
    order = sorted(table, key=lambda label: label.name != first)
    numbers = {label.index: number for number, label in enumerate(order, 1)}
    return renumber(labels, numbers), LabelTable(tuple(replace(label, index=numbers[label.index]) for label in table))
