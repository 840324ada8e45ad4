"""The peaks by which two scans' intensities are matched."""

import numpy as np

from brainbundles.core.bias_field import ThreeGaussians

_SAMPLE, _ROUNDS = 30_000, 25


def class_means(brain: np.ndarray) -> np.ndarray:
    """The three peaks of the histogram of a corrected `brain`, from dark to bright."""
    values = brain[brain > 0]
    values = np.minimum(values[:: max(1, len(values) // _SAMPLE)], 1.5).astype(np.float64)
    mixture = ThreeGaussians(values)
    for _ in range(_ROUNDS):
        mixture.step(values)
    return mixture.means
