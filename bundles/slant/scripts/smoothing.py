"""Separable smoothing of a volume, as scipy's filters do it, but in one pass and on all threads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from brainbundles.kernels.compiler import kernel
from brainbundles.kernels.threads import on_threads, pieces


@kernel(inline="always")
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@kernel(fastmath=True)
def _convolve(volume: np.ndarray, wx: np.ndarray, wy: np.ndarray, wz: np.ndarray, first: int, out: np.ndarray) -> None:
    """Sets `out` to the planes from `first` on."""
    (nx, ny, nz), reach = volume.shape, len(wz) // 2
    plane, padded = np.empty((ny, nz), np.float32), np.empty(nz + 2 * reach, np.float32)
    row = padded[reach : reach + nz]
    for i in range(len(out)):
        plane[:] = 0
        for tap in range(len(wx)):
            _add(volume[_mirrored(first + i + tap - len(wx) // 2, nx)].ravel(), wx[tap], plane.ravel())
        for j in range(ny):
            row[:] = 0
            for tap in range(len(wy)):
                _add(plane[_mirrored(j + tap - len(wy) // 2, ny)], wy[tap], row)
            for k in range(reach):
                padded[k], padded[reach + nz + k] = row[_mirrored(k - reach, nz)], row[_mirrored(nz + k, nz)]
            out[i, j] = 0
            for tap in range(len(wz)):
                _add(padded[tap:], wz[tap], out[i, j])


@kernel(fastmath=True)
def _add(values: np.ndarray, weight: float, total: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += weight * values[k]


def filtered(volume: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """The weighted means of `volume`, as float32, with an odd number of `weights` along each axis."""
    volume, out = np.ascontiguousarray(volume, np.float32), np.empty(volume.shape, np.float32)
    wx, wy, wz = ((each / each.sum()).astype(np.float32) for each in weights)
    on_threads(lambda part: _convolve(volume, wx, wy, wz, part.start, out[part]), pieces(len(out), 64))
    return out


def blurred(volume: np.ndarray, sigma: ArrayLike, truncate: float = 3) -> np.ndarray:
    """By a Gaussian of `sigma` voxels, which may differ between the axes."""
    sigmas = np.maximum(np.broadcast_to(np.asarray(sigma), 3), 1e-3)
    steps = [np.arange(-reach, reach + 1) for reach in (truncate * sigmas + 0.5).astype(int)]
    return filtered(volume, [np.exp(-0.5 * (each / sigma) ** 2) for each, sigma in zip(steps, sigmas, strict=True)])
