"""Statistics that lesions, vessels and artefacts do not sway."""

import numpy as np

_LEAST_SPREAD = 0.004  # of white matter's brightness: a scan and its own copy differ by nothing


def spread(residuals: np.ndarray) -> float:
    """The standard deviation about 0, from the median."""
    return max(1.4826 * float(np.median(np.abs(residuals[:: len(residuals) // 50_000 + 1]))), _LEAST_SPREAD)


def cauchy_weights(residuals: np.ndarray, deviation: float | np.ndarray) -> np.ndarray:
    """Weights that keep 95% of the efficiency of least squares in normal noise."""
    return 1 / (1 + (residuals / (2.385 * deviation)) ** 2)
