"""How often each label occurs at each place: the priors of an atlas."""

from collections.abc import Iterable, Sequence

import numpy as np


def label_frequencies(
    maps: Iterable[np.ndarray], mirror_channels: Sequence[int], step: int, mirror: bool = True
) -> np.ndarray:
    """Frequencies (C, X/step, Y/step, Z/step) of the channels in aligned maps (X, Y, Z) of channel numbers.

    With `mirror`, every map counts twice, the second time flipped along its first axis with left and right swapped.
    """
    swap, counts = np.asarray(mirror_channels), np.zeros(0, np.float32)
    for channels in maps:
        shape = (len(swap), *(side // step for side in channels.shape))
        if not counts.size:
            counts = np.zeros(shape, np.float32)
            cells = np.ravel_multi_index(tuple(np.indices(channels.shape) // step), shape[1:])
        found, times = np.unique(channels.astype(np.int64) * counts[0].size + cells, return_counts=True)
        counts.reshape(-1)[found] += times
    if mirror:
        counts += counts[swap, ::-1]
    return counts / counts.sum(0)
