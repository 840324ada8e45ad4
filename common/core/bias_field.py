"""The bias field of a brain of any contrast, with no atlas and no registration."""

from itertools import product

import numpy as np

_SAMPLE, _ROUNDS, _RIDGE = 30_000, 25, 3e-3


class ThreeGaussians:
    """A mixture of three Gaussians of one variance."""

    def __init__(self, values: np.ndarray) -> None:
        self.means, self.shares = np.percentile(values, (5, 40, 85)), np.array([0.1, 0.5, 0.4])
        self.variance = values.var() / 8 + 1e-6

    def step(self, values: np.ndarray) -> None:
        """One round of expectation maximisation."""
        squares = (values - self.means[:, None]) ** 2
        scores = np.log(self.shares)[:, None] - squares / (2 * self.variance)
        posterior = np.exp(scores - scores.max(0)) + 1e-12
        posterior /= posterior.sum(0)
        self.shares, self.means = posterior.mean(1), (posterior * values).sum(1) / posterior.sum(1)
        self.variance = (posterior * squares).sum(0).mean() + 1e-6


def exponents(degree: int) -> np.ndarray:
    """The powers (T, 3) of x, y and z in the terms of a polynomial of `degree`."""
    return np.array([power for power in product(range(degree + 1), repeat=3) if sum(power) <= degree])


def fit_terms(basis: np.ndarray, logarithms: np.ndarray, weights: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The polynomial's terms (T), by weighted least squares on `basis` (N, T), with a penalty `ridge` (T) on each."""
    weighted = basis.T * weights
    return np.linalg.solve(weighted @ basis + np.diag(ridge), weighted @ logarithms)


def fit_bias(brain: np.ndarray, degree: int, tolerance: float) -> np.ndarray:
    """The field, gain included, by which to divide `brain` (positive inside, 0 outside) to put its bright class near 1.

    On a sample of the voxels, EM fits three Gaussians, in turn with a polynomial of `degree` to the logarithm of the
    voxels deep in the brightest class. Anatomy alone gives such a field, which is better left in. So one whose
    logarithm has a standard deviation s is scaled by 1 − (`tolerance` / s)², or dropped.
    """
    inside = np.flatnonzero(brain)
    chosen = inside[:: max(1, len(inside) // _SAMPLE)]
    values = brain.ravel()[chosen].astype(np.float64)
    level = np.percentile(values, 90)
    values = np.minimum(values / level, 1.5)
    strides = 2 * np.array([brain.shape[1] * brain.shape[2], brain.shape[2], 1])
    darkest = brain.take(chosen + np.r_[strides, -strides, 0][:, None], mode="clip").min(0) / level
    axes = [np.polynomial.legendre.legvander(np.linspace(-1, 1, side), degree) for side in brain.shape]
    powers, points = exponents(degree), np.unravel_index(chosen, brain.shape)
    basis = np.prod([axis[at][:, power] for axis, at, power in zip(axes, points, powers.T, strict=True)], 0)

    mixture, terms, logarithms = ThreeGaussians(values), np.zeros(len(powers)), np.log(values)
    for _ in range(_ROUNDS):
        field = np.exp(basis @ terms - (basis @ terms).mean())
        mixture.step(values / field)
        # Voxels near a border are partly another tissue, and would pull the field down wherever borders are many.
        deep = darkest / field > 0.3 * mixture.means[1] + 0.7 * mixture.means[2]
        if deep.sum() < 10 * len(powers):
            break
        terms = fit_terms(basis, logarithms, deep, deep.sum() * _RIDGE * powers.any(1))

    terms *= max(0, 1 - tolerance**2 / ((basis @ terms).var() + 1e-12))
    fitted = basis @ terms
    cube = np.zeros((degree + 1,) * 3)
    cube[tuple(powers.T)] = terms
    logarithm = np.einsum("ijk,xi,yj,zk->xyz", cube, *axes, optimize=True).clip(fitted.min(), fitted.max())
    gain = level * np.percentile(values / np.exp(fitted), 85)
    return np.ascontiguousarray(gain * np.exp(logarithm), np.float32)
