"""Dividing our gyri among the Desikan-Killiany regions.

Each gyrus has a multinomial logistic regression on the features of `Places`, over the few regions that it overlaps.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from brainbundles.kernels.threads import on_threads

from .ids import FIRST_GYRUS, HEMISPHERES
from .places import Places

SHIPPED = Path(__file__).with_name("desikan_killiany.npz")


class Division(NamedTuple):
    """Of one gyrus: the numbers of its K `regions`, the gyri that are its `neighbours`, and the `weights` (K, F)."""

    regions: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class RegionAtlas:
    """The `centres` of our labels in MNI space, by id, and the division of each gyrus, by its id on the right."""

    centres: np.ndarray
    divisions: dict[int, Division]

    @classmethod
    def load(cls, path: Path = SHIPPED) -> Self:
        with np.load(path) as held:
            parts = {int(index): [held[f"{name}_{index}"] for name in Division._fields] for index in held["gyri"]}
            return cls(held["centres"], {index: Division(*each) for index, each in parts.items()})

    def save(self, path: Path) -> None:
        parts = {f"{name}_{index}": x for index, each in self.divisions.items() for name, x in each._asdict().items()}
        with path.open("wb") as file:
            np.savez_compressed(file, centres=self.centres, gyri=list(self.divisions), **parts)

    def regions(self, places: Places) -> np.ndarray:
        """FreeSurfer's id (int16) for each voxel of the cortex that `places` describes, and 0 elsewhere."""
        found = np.zeros(places.shape, np.int16)

        def divide(index: int) -> None:
            (regions, neighbours, weights), voxels = self.divisions[index - index % 2], places.voxels[index]
            best = np.zeros(voxels.shape[1], int)
            if len(regions) > 1:  # Only differences count, which saves one region's scores.
                leads = places.scores(index, voxels, neighbours, weights[1:] - weights[0])
                best = (1 + leads.argmax(0)) * (leads.max(0) > 0)
            found[*voxels] = HEMISPHERES["lh" if index % 2 else "rh"] + regions[best]

        on_threads(divide, [index for index in places.voxels if index >= FIRST_GYRUS])
        return found
