"""3 × 3 × 3 convolution by Winograd's F(4, 3) along each axis (Lavin and Gray, 2016).

A cube of 4³ voxels then takes 216 products for a pair of channels, not 1,728. Volumes are (B, X, Y, Z, C), float32
and C-contiguous, with a multiple of 16 channels. `corners` (N, 4) holds the image and first voxel of each cube.
"""

import numpy as np

from .compiler import kernel
from .products import COLUMNS, ROWS, add_product, aligned_zeros, copy_at_least, set_product, times

SIDE, POINTS = 4, 216
_BATCH = 32  # cubes at a time, so that their transforms stay in the processor's cache
_NODES = np.array([0, 1, -1, 2, -2])
_INPUT = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    float,
)
_OUTPUT = np.vstack([np.vander(_NODES, 4, increasing=True), [0, 0, 0, 1.0]]).T
FILTER = np.vstack([np.vander(_NODES, 3, increasing=True) / np.array([[4], [-6], [-6], [24], [24]]), [0, 0, 1]])
_from_input, _to_output, _from_output = times(_INPUT), times(_OUTPUT), times(_OUTPUT.T)
_Z, _Y, _X = COLUMNS, 6 * COLUMNS, 36 * COLUMNS  # the steps in a working cube of 6³ rows


@kernel()
def _gather(volume: np.ndarray, corner: np.ndarray, channel: int, margin: int, floor: float, cube: np.ndarray) -> None:
    """Copies a cube of `volume` and its `margin` into the working `cube`, with zeros beyond the faces."""
    _, nx, ny, nz, channels = volume.shape
    side, x, y, z = SIDE + 2 * margin, corner[1] - margin, corner[2] - margin, corner[3] - margin
    if min(x, y, z) < 0 or x + side > nx or y + side > ny or z + side > nz:
        cube[:] = 0
    for i in range(max(-x, 0), min(side, nx - x)):
        for j in range(max(-y, 0), min(side, ny - y)):
            line = (((corner[0] * nx + x + i) * ny + y + j) * nz + z) * channels + channel
            for k in range(max(-z, 0), min(side, nz - z)):
                copy_at_least((volume, line + k * channels), (cube, i * _X + j * _Y + k * _Z), floor)


@kernel()
def _transform_inputs(volume: np.ndarray, corners: np.ndarray, floor: float, cube: np.ndarray, out: np.ndarray) -> None:
    """Fills `out` (POINTS, cubes × C, and some to spare)."""
    channels, step = volume.shape[4], out.shape[1]
    for n in range(len(corners)):
        for channel in range(0, channels, COLUMNS):
            _gather(volume, corners[n], channel, 1, floor, cube)
            for line in range(36):
                _from_input((cube, line * _Z, _X), (cube, line * _Z, _X))
            for i in range(6):
                for k in range(6):
                    _from_input((cube, i * _X + k * _Z, _Y), (cube, i * _X + k * _Z, _Y))
            for line in range(36):
                _from_input((cube, line * _Y, _Z), (out, 6 * line * step + n * channels + channel, step))


@kernel()
def convolve(
    volume: np.ndarray, floor: float, filters: np.ndarray, bias: np.ndarray, corners: np.ndarray, out: np.ndarray
) -> None:
    """Sets the cubes of `out` to `bias` plus the convolution of `max(volume, floor)`. `filters` is (POINTS, C, D)."""
    _, nx, ny, nz, outputs = out.shape
    inputs, cube = volume.shape[4], aligned_zeros(POINTS, COLUMNS)
    # The spare columns keep the rows from falling into one set of the cache.
    given, products = (
        aligned_zeros(POINTS, _BATCH * inputs + COLUMNS),
        aligned_zeros(POINTS, _BATCH * outputs + COLUMNS),
    )
    step = products.shape[1]
    for first in range(0, len(corners), _BATCH):
        batch = corners[first : first + _BATCH]
        _transform_inputs(volume, batch, floor, cube, given)
        for point in range(POINTS):
            for n in range(0, len(batch), ROWS):
                for channel in range(0, outputs, COLUMNS):
                    set_product(
                        (given, point * given.shape[1] + n * inputs, inputs, 1),
                        (filters, point * inputs * outputs + channel, outputs),
                        (products, point * step + n * outputs + channel, outputs),
                        inputs,
                    )
        for n in range(len(batch)):
            image, x, y, z = batch[n, 0], batch[n, 1], batch[n, 2], batch[n, 3]
            for channel in range(0, outputs, COLUMNS):
                for c in range(COLUMNS):  # the point at 1 on all three axes adds to every voxel alike
                    products[43, n * outputs + channel + c] += bias[channel + c]
                for line in range(36):
                    _to_output((products, 6 * line * step + n * outputs + channel, step), (cube, line * _Y, _Z))
                for k in range(SIDE):
                    for i in range(6):
                        _to_output((cube, i * _X + k * _Z, _Y), (cube, i * _X + k * _Z, _Y))
                for j in range(SIDE):
                    for k in range(SIDE):
                        _to_output((cube, j * _Y + k * _Z, _X), (cube, j * _Y + k * _Z, _X))
                for i in range(min(SIDE, nx - x)):
                    for j in range(min(SIDE, ny - y)):
                        line = (((image * nx + x + i) * ny + y + j) * nz + z) * outputs + channel
                        for k in range(min(SIDE, nz - z)):
                            copy_at_least((cube, i * _X + j * _Y + k * _Z), (out, line + k * outputs), -np.inf)


@kernel()
def filter_gradient(volume: np.ndarray, floor: float, gradient: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The gradient (POINTS, C × D) of the `filters` of `convolve`, given the `gradient` of its result."""
    inputs, outputs, cube = volume.shape[4], gradient.shape[4], aligned_zeros(POINTS, COLUMNS)
    given, wanted = aligned_zeros(POINTS, _BATCH * inputs + COLUMNS), aligned_zeros(POINTS, _BATCH * outputs + COLUMNS)
    total, step = aligned_zeros(POINTS, inputs * outputs), wanted.shape[1]
    for first in range(0, len(corners), _BATCH):
        batch = corners[first : first + _BATCH]
        _transform_inputs(volume, batch, floor, cube, given)
        for n in range(len(batch)):
            for channel in range(0, outputs, COLUMNS):
                _gather(gradient, batch[n], channel, 0, -np.inf, cube)
                for j in range(SIDE):
                    for k in range(SIDE):
                        _from_output((cube, j * _Y + k * _Z, _X), (cube, j * _Y + k * _Z, _X))
                for i in range(6):
                    for k in range(SIDE):
                        _from_output((cube, i * _X + k * _Z, _Y), (cube, i * _X + k * _Z, _Y))
                for line in range(36):
                    _from_output((cube, line * _Y, _Z), (wanted, 6 * line * step + n * outputs + channel, step))
        for point in range(POINTS):
            for row in range(0, inputs, ROWS):
                for channel in range(0, outputs, COLUMNS):
                    add_product(
                        (given, point * given.shape[1] + row, 1, inputs),
                        (wanted, point * step + channel, outputs),
                        (total, (point * inputs + row) * outputs + channel, outputs),
                        len(batch),
                    )
    return total
