"""Labels for a scan that has none."""

import numpy as np

_ROUNDS, _SAMPLE, _FLOOR = 5, 100_000, 0.01


def find_seeds(values: np.ndarray, priors: np.ndarray, certainty: float) -> np.ndarray:
    """For N voxels with the tissue `priors` (3, N): 1, 2 or 3 where one tissue reaches `certainty`, else 0.

    An affine alignment puts white matter's prior on a wide ventricle, and is never sure of a fold of cortex. So the
    priors are weighed by a Gaussian of each tissue's intensities in this scan.
    """
    priors = priors + np.float32(_FLOOR)
    step = max(1, len(values) // _SAMPLE)
    sample, sample_priors = values[::step].astype(np.float64), priors[:, ::step]
    posterior = sample_priors**3
    for _ in range(_ROUNDS):
        means = (posterior * sample).sum(1, keepdims=True) / posterior.sum(1, keepdims=True)
        variance = (posterior * (sample - means) ** 2).sum() / posterior.sum() + 1e-6
        posterior = _posterior(sample, sample_priors, means, variance)
    posterior = _posterior(values, priors, means, variance)
    return (posterior.argmax(0) + 1) * (posterior.max(0) >= certainty)


def _posterior(values: np.ndarray, priors: np.ndarray, means: np.ndarray, variance: float) -> np.ndarray:
    scores = -((values - means) ** 2) / (2 * variance)
    weights = priors * np.exp(scores - scores.max(0)) + 1e-12
    return weights / weights.sum(0)
