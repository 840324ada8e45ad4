"""The loops over a displacement (3, X + 1, Y + 1, Z + 1) on the corners of X × Y × Z cells, of side 1."""

import numpy as np

from brainbundles.kernels.compiler import kernel


@kernel(fastmath=True)
def divergence(field: np.ndarray, out: np.ndarray) -> None:
    """Sets `out` (X, Y, Z)."""
    x, y, z = field[0], field[1], field[2]
    across, along = np.empty(field.shape[3], np.float32), np.empty(field.shape[3], np.float32)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(len(across)):
                across[k] = x[i + 1, j, k] + x[i + 1, j + 1, k] - x[i, j, k] - x[i, j + 1, k]
            for k in range(len(across)):
                across[k] += y[i, j + 1, k] + y[i + 1, j + 1, k] - y[i, j, k] - y[i + 1, j, k]
            for k in range(len(along)):
                along[k] = z[i, j, k] + z[i + 1, j, k] + z[i, j + 1, k] + z[i + 1, j + 1, k]
            for k in range(out.shape[2]):
                out[i, j, k] = np.float32(0.25) * (across[k] + across[k + 1] + along[k + 1] - along[k])


@kernel(fastmath=True)
def forces(field: np.ndarray, pressure: np.ndarray, tensors: np.ndarray, out: np.ndarray) -> None:
    """Sets `out`, but for its faces, to `tensors` (6, ...) times `field`, less its Laplacian and the pressure's slope.

    `pressure` lies in the cells, and its part is the transpose of `divergence`.
    """
    length = field.shape[3] - 2
    push, six, quarter = np.empty(length + 1, np.float32), np.float32(6), np.float32(0.25)
    for i in range(1, field.shape[1] - 1):
        for j in range(1, field.shape[2] - 1):
            for axis, first, second, third in ((0, 0, 3, 4), (1, 3, 1, 5), (2, 4, 5, 2)):
                u, row = field[axis], out[axis, i, j]
                for k in range(length):
                    sides = u[i - 1, j, k + 1] + u[i + 1, j, k + 1] + u[i, j - 1, k + 1] + u[i, j + 1, k + 1]
                    row[k + 1] = six * u[i, j, k + 1] - sides - u[i, j, k] - u[i, j, k + 2]
                a, b, c = tensors[first, i, j], tensors[second, i, j], tensors[third, i, j]
                x, y, z = field[0, i, j], field[1, i, j], field[2, i, j]
                for k in range(length):
                    row[k + 1] += a[k + 1] * x[k + 1] + b[k + 1] * y[k + 1] + c[k + 1] * z[k + 1]
                p, q, r = np.float32(-1 if axis == 0 else 1), np.float32(-1 if axis == 1 else 1), np.float32(1)
                for k in range(length + 1):
                    behind = pressure[i - 1, j - 1, k] + q * pressure[i - 1, j, k]
                    push[k] = quarter * (behind + p * (pressure[i, j - 1, k] + q * pressure[i, j, k]))
                r = -r if axis == 2 else r
                for k in range(length):
                    row[k + 1] += push[k] + r * push[k + 1]


@kernel(fastmath=True)
def descend(step: float, direction: np.ndarray, force: np.ndarray, scale: np.ndarray, state: np.ndarray) -> float:
    """A step of conjugate gradients on flat arrays. `state` is the solution and the residual, whose norm it gives."""
    solution, residual, total, length = state[0], state[1], 0.0, np.float32(step)
    for n in range(len(direction)):
        solution[n] += length * direction[n]
        residual[n] -= length * force[n]
        total += residual[n] * residual[n] * scale[n]
    return total


@kernel(fastmath=True)
def turn(kept: float, scale: np.ndarray, residual: np.ndarray, direction: np.ndarray) -> None:
    """The next direction of conjugate gradients."""
    share = np.float32(kept)
    for n in range(len(direction)):
        direction[n] = scale[n] * residual[n] + share * direction[n]


@kernel(fastmath=True)
def inner(first: np.ndarray, second: np.ndarray) -> float:
    """The dot product, summed in double precision, and alike on any number of threads."""
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total
