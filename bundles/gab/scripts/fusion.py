"""From matched patches to probability maps (section 2.1)."""

from functools import partial
from typing import Any

import numpy as np

from brainbundles.kernels.threads import on_threads
from brainbundles.kernels.voting import add_votes
from brainbundles.methods.block_matching import Patches, Search, SingularValue, sort_patches


def fuse_labels(
    targets: Patches, atlas: Patches, channels: np.ndarray, singular_value: SingularValue, search: Search, sigma: float
) -> np.ndarray:
    """The probabilities (N, C) of the channels 1 to C at the N centres of `targets`.

    `channels` is int16 on the atlas's grid. Where it is 0 it casts no vote, and adds no weight.
    """
    ours, theirs = sort_patches(targets, singular_value), sort_patches(atlas, singular_value)
    rows = np.full(len(targets.arrays[0]), -1, np.int32)
    rows[targets.centres] = np.arange(len(targets))
    sums = np.zeros((len(targets), channels.max()), np.float32)
    fixed: tuple[Any, ...] = (atlas.arrays, theirs.order, atlas.flat(channels), targets.window(sigma), rows)
    for found in search(ours, theirs):
        on_threads(partial(add_votes, targets.arrays, *found, *fixed, sums=sums), targets.spans())  # type: ignore[misc]
    sums /= sums.sum(1, keepdims=True)
    return sums
