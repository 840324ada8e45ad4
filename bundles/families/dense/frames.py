"""Where the two regions lie in a slice.

A frame is a 3 × 3 matrix from millimetres (anterior, superior, 1) to the pixel indices of a series. The methods work
in the standard frame, which has the regions upright, at a standard size, in the middle of a square of `BOX_MM`.
"""

from collections.abc import Sequence

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from .regions import BRAIN_STEM, CEREBELLUM
from .series import Series

BOX_MM = 128.0
BOX_PIXELS = 128
PIXEL_MM = BOX_MM / BOX_PIXELS
USUAL_FIELD_MM = 256.0
_RADIUS_MM = 22.3  # the root of the mean squared distance of an adult's two regions from their centre


def similarity(
    degrees: float = 0.0, zoom: float = 1.0, shift: Sequence[float] | np.ndarray = (0, 0), mirror: bool = False
) -> np.ndarray:
    """The matrix that mirrors the first axis if asked, turns, scales and then shifts."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return from_matvec(zoom * np.array([[cosine, -sine], [sine, cosine]]) * (-1 if mirror else 1, 1), shift)


def is_oriented(series: Series) -> bool:
    """Whether the header describes a sagittal slice, and so tells which way is up and which is the front."""
    normal = np.cross(*series.plane.T)
    return series.has_orientation and bool(abs(normal[0]) > 0.75 * np.linalg.norm(normal))


def header_frame(series: Series) -> np.ndarray:
    """The frame around the middle of the slice by its header. A field of view that fits no head is not believed."""
    shape = np.array(series.magnitude.shape)
    to_mm = np.diag(series.pixel_size)
    if is_oriented(series):
        basis = np.linalg.qr(series.plane)[0]
        left, _, right = np.linalg.svd(basis[1:])
        to_mm = left @ right @ basis.T @ series.plane
    if not 80 <= (field := (shape * series.pixel_size).max()) <= 600:
        to_mm *= USUAL_FIELD_MM / field
    return from_matvec(np.linalg.inv(to_mm), (shape - 1) / 2)


def grid_frame(shape: Sequence[int], pixel: float = PIXEL_MM) -> np.ndarray:
    """The frame of an upright image with square pixels of `pixel` mm, around its middle."""
    return from_matvec(np.eye(2) / pixel, (np.array(shape) - 1) / 2)


def covering_shape(frame: np.ndarray, shape: Sequence[int]) -> tuple[int, int]:
    """The grid of `PIXEL_MM` around the origin of `frame` that holds a slice of `shape` with the same middle."""
    rows, columns = np.abs(np.linalg.inv(frame[:2, :2])) @ shape / PIXEL_MM
    return max(BOX_PIXELS, 16 * int(np.ceil(rows / 16))), max(BOX_PIXELS, 16 * int(np.ceil(columns / 16)))


def standard_frame(labels: np.ndarray, upright: np.ndarray) -> np.ndarray:
    """The standard frame of `labels`, which has both regions. `upright` is any frame that is not its mirror image."""
    to_mm = np.linalg.inv(upright)
    cerebellum, stem = (_points(labels == index, to_mm) for index in (CEREBELLUM, BRAIN_STEM))
    forward = np.exp(1j * np.angle(stem.mean() - cerebellum.mean()))
    # The stem's long axis lies across that direction. It has a say as far as the stem is long and thin.
    offsets = (stem - stem.mean()) / forward
    elongation = -np.mean(offsets**2) / (np.mean(np.abs(offsets) ** 2) + 1)
    angle = np.angle(forward) + np.angle(1 + elongation) / 2
    centre = (cerebellum.mean() + stem.mean()) / 2
    radius = np.sqrt(np.mean([np.mean(np.abs(part - centre) ** 2) for part in (cerebellum, stem)]))
    return upright @ similarity(np.degrees(angle), radius / _RADIUS_MM, (centre.real, centre.imag))


def labelled_frame(series: Series, labels: np.ndarray) -> np.ndarray:
    """The standard frame of a labelled series.

    Where the header does not tell up from down, the pons does: it bulges forward above the middle of the brain stem.
    """
    header = header_frame(series)
    frame = standard_frame(labels, header)
    if is_oriented(series) and np.linalg.solve(header, frame)[0, 0] > 0:
        return frame
    stem = _points(labels == BRAIN_STEM, np.linalg.inv(frame))
    pons = stem.imag[stem.real >= np.percentile(stem.real, 90)].mean()
    return frame if pons >= np.percentile(stem.imag, (1, 99)).mean() else frame @ np.diag([1.0, -1.0, 1.0])


def _points(mask: np.ndarray, to_mm: np.ndarray) -> np.ndarray:
    """Anterior + i superior, of each pixel."""
    return (np.argwhere(mask) @ to_mm[:2, :2].T + to_mm[:2, 2]) @ np.array([1, 1j])


def positions(matrix: np.ndarray, shape: Sequence[int]) -> Tensor:
    """`matrix` applied to the indices of a grid: (X, Y, 2)."""
    steps = torch.as_tensor(matrix[:2].T.copy(), dtype=torch.float32)
    return torch.arange(shape[0])[:, None, None] * steps[0] + (torch.arange(shape[1])[:, None] * steps[1] + steps[2])


def sample(images: np.ndarray | Tensor, points: Tensor, mode: str = "bilinear") -> Tensor:
    """`images` (C, X, Y) at the pixel positions `points` (A, B, 2), as (C, A, B). Outside they are 0."""
    values = torch.as_tensor(images).float()
    grid = ((2 * points + 1) / torch.tensor(values.shape[1:]) - 1).flip(-1)
    return functional.grid_sample(values[None], grid[None], mode, align_corners=False)[0]


def in_frame(images: np.ndarray, frame: np.ndarray, shape: Sequence[int], pixel: float = PIXEL_MM) -> Tensor:
    """`images` (C, X, Y) on a grid around the origin of `frame`. What is finer than that grid is smoothed away."""
    matrix = frame @ np.linalg.inv(grid_frame(shape, pixel))
    steps = np.linalg.norm(matrix[:2, :2], axis=1)
    if steps.max() > 1.3:
        images = ndimage.gaussian_filter(images.astype(np.float32), (0, *(0.4 * np.sqrt((steps**2 - 1).clip(0)))))
    return sample(images, positions(matrix, shape))


def from_frame(box: Tensor, frame: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Images (C, N, N) of the box of `frame`, on the series' own grid of `shape`."""
    matrix = grid_frame(box.shape[1:], BOX_MM / box.shape[1]) @ np.linalg.inv(frame)
    return sample(box, positions(matrix, shape)).numpy()
