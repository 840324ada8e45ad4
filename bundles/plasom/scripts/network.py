"""PLA-SOM: a self-organising map learns from the voxels that are sure, and reallocates the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from brainbundles.errors import UsageError
from brainbundles.gardens2.fitting import Gardens2, memberships, rivalry
from brainbundles.kernels.threads import on_threads, pieces
from brainbundles.self_organising.maps import fit_sheet, nearest_nodes

_ROWS = 60_000
_UNIT, _LIMIT = 1024, 6  # the map takes integers: of a feature, 1 becomes 1,024, and more than 6 is cut off


@dataclass(frozen=True)
class Prototypes:
    """The M nodes of a trained map: their `features` (M, 15) and `tissues` (M).

    `rivals` (3, M) is the sum over B in equation 4.10: how much of a node's 3 × 3 neighbourhood other tissues hold.
    """

    features: np.ndarray
    tissues: np.ndarray
    rivals: np.ndarray


class PlaSom(nn.Module):
    """From a brain and its first tissue maps to refined maps (B, 3, X, Y, Z) of CSF, grey and white matter.

    Five channels are the input of `gardens`, which makes the first maps. Four are the brain and three maps that sum to
    1 in it. `certainty` is the paper's τ, `topology_weight` its β and `neighbour_weight` its γ. The map has `side` ×
    `side` nodes. A tissue with n sure voxels gives it training rows in proportion to n^(1 − `balance`). With
    `sum_nodes` every node speaks for its tissue; without, only the nearest one does, as in equation 4.10.
    """

    def __init__(
        self,
        gardens: Gardens2,
        certainty: float = 0.8,
        side: int = 16,
        balance: float = 0.9,
        topology_weight: float = 0.07,
        neighbour_weight: float = 0.05,
        sum_nodes: bool = True,
    ) -> None:
        super().__init__()
        if not 0.5 <= certainty < 1 or not 0 <= balance <= 1:
            raise UsageError("certainty must be from 0.5 to below 1, and balance from 0 to 1")
        if not isinstance(side, int) or not 3 <= side <= 40:
            raise UsageError(f"som_side must be a whole number from 3 to 40, not {side}")
        if topology_weight < 0 or neighbour_weight < 0:
            raise UsageError("topology_weight and neighbour_weight must not be negative")
        self.gardens, self.certainty, self.side, self.balance = gardens, certainty, side, balance
        self.topology_weight, self.neighbour_weight, self.sum_nodes = topology_weight, neighbour_weight, sum_nodes

    def fit(self, **examples: Any) -> None:
        """Learns the weights of the features, as `Gardens2.fit` does. The map itself is trained on each scan."""
        self.gardens.fit(**examples)

    def forward(self, inputs: Tensor) -> Tensor:
        scans = inputs.as_subclass(Tensor).float().cpu().numpy()
        return torch.from_numpy(np.stack([self._refine(scan) for scan in scans]))

    def _refine(self, scan: np.ndarray) -> np.ndarray:
        brain, features = scan[0] > 0, self.gardens.describe(scan[0])
        maps = self.gardens.partial_volumes(features, scan) if len(scan) == 5 else scan[1:] * brain
        inside = maps[:, brain]
        prototypes = self.learn(features, inside)
        unsure, where = inside.max(0) <= self.certainty, brain.copy()
        where[brain] = unsure
        maps[:, where] = self.reallocate(features[:, unsure], prototypes, rivalry(maps, self.gardens.fuzziness, where))
        return maps

    def learn(self, features: np.ndarray, maps: np.ndarray) -> Prototypes:
        """Equations 4.8 and 4.9: trains the map on the `features` (15, N) of the voxels whose `maps` (3, N) are sure.

        A tissue that is sure nowhere is learnt from its likeliest hundredth of the voxels.
        """
        sure = [np.flatnonzero(each > self.certainty) for each in maps]
        sure = [
            own if own.size else np.argsort(-each)[: 1 + each.size // 100] for own, each in zip(sure, maps, strict=True)
        ]
        shares, rng = np.array([len(own) for own in sure]) ** (1.0 - self.balance), np.random.default_rng(0)
        counts = np.ceil(_ROWS * shares / shares.sum()).astype(int)
        order = rng.permutation(counts.sum())
        voxels = np.concatenate([rng.choice(own, count) for own, count in zip(sure, counts, strict=True)])[order]
        labels = np.repeat(range(3), counts)[order]
        rows = (
            (_UNIT * np.hstack([features[:, voxels].T.clip(-_LIMIT, _LIMIT), np.eye(3)[labels]])).round().astype("i2")
        )

        nodes = fit_sheet(rows, self.side).reshape(self.side**2, -1)
        hits = np.zeros((3, len(nodes)))
        np.add.at(hits, (labels, nearest_nodes(rows, nodes)[0]), 1)
        votes = hits + nodes[:, -3:].T / _UNIT  # a node that wins nothing goes by the label that it has learnt
        tissues = votes.argmax(0)
        for tissue in range(3):
            if tissue not in tissues:  # too rare for a majority, it takes the node that suits it best
                spare = np.bincount(tissues, minlength=3)[tissues] > 1
                tissues[np.where(spare, votes[tissue], -1).argmax()] = tissue
        sheet = (votes / votes.sum(0)).reshape(3, self.side, self.side).astype(np.float32)
        rivals = rivalry(sheet, self.gardens.fuzziness, np.ones(sheet.shape[1:], bool))
        return Prototypes((nodes[:, :-3] / _UNIT).astype(np.float32), tissues, rivals)

    def reallocate(self, features: np.ndarray, prototypes: Prototypes, rivals: np.ndarray) -> np.ndarray:
        """Equation 4.10: each voxel's membership (3, N) of each tissue's nearest prototype.

        With `sum_nodes` it is its membership of every prototype, summed by tissue, and the sum over B is taken around
        the nearest of all. `rivals` (3, N) is the sum over the voxel's own neighbourhood.
        """
        nodes, tissues, out = prototypes.features, prototypes.tissues, np.empty_like(rivals)
        norms, totals = np.square(nodes).sum(1), np.eye(3, dtype=np.float32)[:, tissues]
        groups, fuzziness = [np.flatnonzero(each) for each in totals], self.gardens.fuzziness

        def assign(part: slice) -> None:
            own = features[:, part]
            distances = norms - 2 * own.T @ nodes.T
            costs = np.square(own).sum(0) + self.neighbour_weight * rivals[:, part]
            if self.sum_nodes:
                costs += self.topology_weight * prototypes.rivals[:, distances.argmin(1)]
                out[:, part] = totals @ memberships(distances.T + costs[tissues], fuzziness)
            else:
                nearest = np.stack([group[distances[:, group].argmin(1)] for group in groups])
                costs += self.topology_weight * np.take_along_axis(prototypes.rivals, nearest, 1)
                out[:, part] = memberships(np.take_along_axis(distances.T, nearest, 0) + costs, fuzziness)

        on_threads(assign, pieces(features.shape[1], 2048))
        return out
