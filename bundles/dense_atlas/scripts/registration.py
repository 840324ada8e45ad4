"""Multilevel registration of a template to a reference by Gauss-Newton (Buser et al., section 3.2).

Images are squares of the same box, with intensities from 0 to 255. A matrix maps the reference's box to the
template's, both from -1 to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg
from torch.nn import functional

from .elastic_kernels import hessian_times, regulariser, warp

_AFFINE_STIFFNESS = 4000.0  # keeps a poor template from shrinking to a spot of the right brightness


def resized(image: np.ndarray, side: int) -> np.ndarray:
    """`image` (N, N) with another number of pixels, smoothed by about half of the coarser pixel."""
    if side <= len(image):
        image = ndimage.gaussian_filter(image.astype(np.float32), 0.5 * len(image) / side)
    return functional.interpolate(torch.from_numpy(image).float()[None, None], side, mode="bilinear")[0, 0].numpy()


def _to_pixels(side: int) -> np.ndarray:
    return np.array([[side / 2, 0, (side - 1) / 2], [0, side / 2, (side - 1) / 2], [0, 0, 1]])


def warped(image: np.ndarray, matrix: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`image` at `matrix` (x + u), and its two derivatives by u, which is in pixels of its own grid: (N, N, 3)."""
    return warp(image, _to_pixels(len(image)) @ matrix @ np.linalg.inv(_to_pixels(len(u))), u)


@cache
def _coordinates(side: int) -> np.ndarray:
    steps = (np.arange(side) + 0.5) * 2 / side - 1
    return np.stack([*np.meshgrid(steps, steps, indexing="ij"), np.ones((side, side))], -1).astype(np.float32)


def register_affine(
    template: np.ndarray, reference: np.ndarray, weight: np.ndarray, steps: int = 12
) -> tuple[np.ndarray, float]:
    """The matrix of the least weighted mean of squared differences, and that mean."""
    side = len(reference)
    still, root = np.zeros((side, side, 2), np.float32), np.sqrt(weight / weight.sum())
    stiffness = _AFFINE_STIFFNESS * np.array([1, 1, 0.1, 1, 1, 0.1])

    def evaluate(matrix: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        moved = warped(template, matrix, still)
        residual = (root * (moved[..., 0] - reference)).ravel()
        return float(residual @ residual + stiffness @ (matrix - np.eye(3))[:2].ravel() ** 2), residual, moved

    matrix = np.eye(3)
    cost, residual, moved = evaluate(matrix)
    for _ in range(steps):
        slopes = (moved[..., 1:] * root[..., None]) @ np.linalg.inv(matrix[:2, :2]) * (side / 2)
        jacobian = (slopes[..., None] * _coordinates(side)[:, :, None]).reshape(-1, 6)
        gradient = jacobian.T @ residual + stiffness * (matrix - np.eye(3))[:2].ravel()
        step = np.linalg.solve(jacobian.T @ jacobian + np.diag(stiffness), gradient).reshape(2, 3)
        # Where the images differ, Gauss-Newton overrates the curvature, and a longer step is better.
        trials = [matrix - length * np.vstack([step, np.zeros(3)]) for length in (1, 2.5)]
        found, trial = min(((evaluate(trial), trial) for trial in trials), key=lambda each: each[0][0])
        if found[0] >= cost or np.linalg.det(trial) < 0.2:
            break
        matrix, gain, (cost, residual, moved) = trial, cost - found[0], found
        if gain < 1e-3 * cost:
            break
    return matrix, cost


@dataclass(frozen=True)
class Registration:
    """Minimises SSD + `alpha` × the regulariser (equation 4) on grids of `levels` pixels, in `steps` steps each."""

    alpha: float
    hyperelastic: bool
    levels: Sequence[int]
    steps: Sequence[int]

    def __call__(
        self, template: np.ndarray, reference: np.ndarray, weight: np.ndarray, matrix: np.ndarray
    ) -> np.ndarray:
        """The displacement on the last grid, to be applied before `matrix`."""
        u = np.zeros((2, 2, 2), np.float32)
        for side, steps in zip(self.levels, self.steps, strict=True):
            fields = torch.from_numpy(u).permute(2, 0, 1)[None] * (side / len(u))
            u = functional.interpolate(fields, side, mode="bilinear")[0].permute(1, 2, 0).contiguous().numpy()
            images = (resized(template, min(side, len(template))), resized(reference, side), resized(weight, side))
            u = self._descend(*images, matrix, u, steps)
        return u

    def _descend(
        self,
        template: np.ndarray,
        reference: np.ndarray,
        weight: np.ndarray,
        matrix: np.ndarray,
        u: np.ndarray,
        steps: int,
    ) -> np.ndarray:
        root = np.sqrt(weight / self.alpha, dtype=np.float32)[..., None]
        gradient, corners = np.empty_like(u), np.empty((len(u) - 1, len(u) - 1, 4, 4), np.float32)

        def evaluate(u: np.ndarray) -> tuple[float, np.ndarray]:
            """The objective over `alpha`; and the weighted residual with its derivatives."""
            moved = warped(template, matrix, u)
            moved[..., 0] -= reference
            moved *= root
            distance = 0.5 * np.square(moved[..., 0]).sum(dtype=float)
            return distance + regulariser(u, self.hyperelastic, gradient, corners), moved

        cost, moved = evaluate(u)
        while cost == np.inf:  # interpolation from the coarser grid has folded a cell
            cost, moved = evaluate(u := 0.9 * u)
        for _ in range(steps):
            slopes = np.ascontiguousarray(moved[..., 1:])
            descent = -(gradient + slopes * moved[..., :1])
            step = _solve(slopes, corners, descent)
            for length in (1.0, 0.5, 0.25, 0.1, 0.03):  # Armijo's line search, which also keeps every area positive
                found = evaluate(trial := u + length * step)
                if found[0] < cost - 1e-4 * length * np.vdot(descent, step):
                    break
            else:
                break
            u, gain, (cost, moved) = trial, cost - found[0], found
            if gain < 1e-3 * cost:
                break
        return u


def _solve(slopes: np.ndarray, corners: np.ndarray, descent: np.ndarray) -> np.ndarray:
    """The Gauss-Newton step, roughly, by conjugate gradients with Jacobi's preconditioner."""
    stiffness = np.pad(np.einsum("ijkl,ijkl->ij", corners, corners), (0, 1), mode="edge")
    scale, sides = 1 / (slopes**2 + 4 + stiffness[..., None]).ravel(), (descent.size, descent.size)
    matrix = LinearOperator(sides, lambda v: hessian_times(v.reshape(slopes.shape), slopes, corners), dtype=np.float32)
    jacobi = LinearOperator(sides, lambda v: scale * v, dtype=np.float32)
    return cg(matrix, descent.ravel(), rtol=0.1, maxiter=20, M=jacobi)[0].reshape(descent.shape)
