"""The inner loops of 2D registration by Gauss-Newton with an elastic or hyperelastic regulariser.

A displacement u (N, N, 2) is in pixels of its own grid. Both regularisers are ½|∇u|² plus a penalty on the change of
area, which is taken at the four corners of each cell: where all four areas are positive, the cell has not folded.
"""

import numpy as np

from brainbundles.kernels.compiler import kernel

_compiled = kernel(fastmath={"contract"}, error_model="numpy")


@_compiled
def warp(image: np.ndarray, matrix: np.ndarray, u: np.ndarray) -> np.ndarray:
    """`image` at `matrix` (x + u), bilinear and constant beyond its edges, and its derivatives by u: (N, N, 3)."""
    out = np.empty((u.shape[0], u.shape[1], 3), np.float32)
    last_x, last_y = image.shape[0] - 1.001, image.shape[1] - 1.001
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            p, q = i + u[i, j, 0], j + u[i, j, 1]
            free_x = matrix[0, 0] * p + matrix[0, 1] * q + matrix[0, 2]
            free_y = matrix[1, 0] * p + matrix[1, 1] * q + matrix[1, 2]
            # In this order, NaN gives 0 and not a place outside the image.
            x, y = min(free_x, last_x) if free_x > 0 else 0.0, min(free_y, last_y) if free_y > 0 else 0.0
            a, b = int(x), int(y)
            s, t = x - a, y - b
            near, far = image[a, b + 1] - image[a, b], image[a + 1, b + 1] - image[a + 1, b]
            low, high = image[a, b] + t * near, image[a + 1, b] + t * far
            by_x, by_y = (high - low) * (x == free_x), (near + s * (far - near)) * (y == free_y)
            out[i, j, 0] = low + s * (high - low)
            out[i, j, 1] = by_x * matrix[0, 0] + by_y * matrix[1, 0]
            out[i, j, 2] = by_x * matrix[0, 1] + by_y * matrix[1, 1]
    return out


@_compiled
def regulariser(u: np.ndarray, hyperelastic: bool, gradient: np.ndarray, corners: np.ndarray) -> float:
    """The energy of `u`, infinite if it folds and is `hyperelastic`. Fills its `gradient` and `corners`.

    The penalty is (v - 1)⁴ / v² of the area v if `hyperelastic`, else ½ (div u)². `corners` (N - 1, N - 1, 4, 4) gets
    the area's derivatives by a corner's two edges, times the root of the penalty's curvature, for `hessian_times`.
    """
    gradient[:] = 0
    energy = 0.0
    for i in range(u.shape[0] - 1):
        for j in range(u.shape[1] - 1):
            for corner in range(4):
                row, column = i + corner // 2, j + corner % 2
                a, b = u[i + 1, column, 0] - u[i, column, 0], u[i + 1, column, 1] - u[i, column, 1]
                c, d = u[row, j + 1, 0] - u[row, j, 0], u[row, j + 1, 1] - u[row, j, 1]
                if hyperelastic:
                    area = (1 + a) * (1 + d) - b * c
                    if area <= 1e-6:
                        return np.inf
                    excess = (area - 1) / area
                    penalty, slope = (excess * (area - 1)) ** 2, 2 * excess**3 * (area + 1)
                    curvature = 2 * excess**2 * (area**2 + 2 * area + 3) / area**2
                    by_a, by_b, by_c, by_d = 1.0 + d, -1.0 * c, -1.0 * b, 1.0 + a
                else:
                    penalty, slope, curvature = 0.5 * (a + d) ** 2, 1.0 * (a + d), 1.0
                    by_a, by_b, by_c, by_d = 1.0, 0.0, 0.0, 1.0
                energy += 0.25 * (0.5 * (a * a + b * b + c * c + d * d) + penalty)
                root = np.sqrt(0.25 * curvature)
                for axis, edge, by in ((0, a, by_a), (1, b, by_b)):
                    gradient[i + 1, column, axis] += 0.25 * (edge + slope * by)
                    gradient[i, column, axis] -= 0.25 * (edge + slope * by)
                    corners[i, j, corner, axis] = root * by
                for axis, edge, by in ((0, c, by_c), (1, d, by_d)):
                    gradient[row, j + 1, axis] += 0.25 * (edge + slope * by)
                    gradient[row, j, axis] -= 0.25 * (edge + slope * by)
                    corners[i, j, corner, 2 + axis] = root * by
    return energy


@_compiled
def hessian_times(v: np.ndarray, slopes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The Gauss-Newton matrix times `v`. Its part for the distance is the outer product of each pixel's `slopes`."""
    out = np.empty_like(v)
    for i in range(v.shape[0]):
        for j in range(v.shape[1]):
            change = slopes[i, j, 0] * v[i, j, 0] + slopes[i, j, 1] * v[i, j, 1]
            out[i, j, 0], out[i, j, 1] = slopes[i, j, 0] * change, slopes[i, j, 1] * change
    quarter = np.float32(0.25)
    for i in range(v.shape[0] - 1):
        for j in range(v.shape[1] - 1):
            for corner in range(4):
                row, column = i + corner // 2, j + corner % 2
                a, b = v[i + 1, column, 0] - v[i, column, 0], v[i + 1, column, 1] - v[i, column, 1]
                c, d = v[row, j + 1, 0] - v[row, j, 0], v[row, j + 1, 1] - v[row, j, 1]
                by_a, by_b = corners[i, j, corner, 0], corners[i, j, corner, 1]
                by_c, by_d = corners[i, j, corner, 2], corners[i, j, corner, 3]
                change = by_a * a + by_b * b + by_c * c + by_d * d
                a, b = quarter * a + change * by_a, quarter * b + change * by_b
                c, d = quarter * c + change * by_c, quarter * d + change * by_d
                out[i + 1, column, 0] += a
                out[i + 1, column, 1] += b
                out[i, column, 0] -= a
                out[i, column, 1] -= b
                out[row, j + 1, 0] += c
                out[row, j + 1, 1] += d
                out[row, j, 0] -= c
                out[row, j, 1] -= d
    return out
