"""From matched patches to probability maps (section 2.1)."""

from functools import partial
from typing import Any

import numpy as np

from brainbundles.kernels.threads import on_threads
from brainbundles.matching.block_matching import Patches, Search, SingularValue, sort_patches, thinned
from brainbundles.matching.voting_kernels import add_votes


def fuse_labels(
    targets: Patches,
    atlas: Patches,
    channels: np.ndarray,
    singular_value: SingularValue,
    search: Search,
    sigma: float,
    sparsity: int,
) -> np.ndarray:
    """The probabilities (N, C) of the channels 1 to C at the N centres of `targets`.

    `channels` is int16 on the atlas's grid. Where it is 0 it casts no vote, and adds no weight. One target in
    `sparsity` is matched, and then any whose centre has had no vote. Paint that fills less than half a slice of its
    patches, as lines do, casts so few votes that every target is matched.
    """
    theirs, paint = sort_patches(atlas, singular_value), atlas.flat(channels)
    some = atlas.centres[:: len(atlas.centres) // 1000 + 1]
    if np.mean(paint[some[:, None] + atlas.arrays[2][0]] > 0) < 0.5 / (2 * atlas.radius + 1):
        sparsity = 1
    rows = np.full(len(targets.arrays[0]), -1, np.int32)
    rows[targets.centres] = np.arange(len(targets))
    sums = np.zeros((len(targets), channels.max()), np.float32)
    fixed: tuple[Any, ...] = (atlas.arrays, theirs.order, paint, targets.window(sigma), rows)

    def vote(chosen: np.ndarray) -> None:
        ours = targets.only(chosen)
        for found in search(sort_patches(ours, singular_value), theirs):
            on_threads(partial(add_votes, ours.arrays, *found, *fixed, sums=sums), ours.spans())  # type: ignore[misc]

    vote(targets.flat(thinned(targets.unflat(rows) >= 0, sparsity))[targets.centres])
    vote(np.einsum("nc->n", sums) == 0)  # several times as fast as `sum` along short rows
    sums /= np.einsum("nc->n", sums)[:, None]
    return sums
