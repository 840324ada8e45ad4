"""Where each voxel of the cortex lies: in its gyrus, among the neighbouring gyri, and on which bank of a sulcus.

All of it comes from the labels alone. The right hemisphere is mirrored, so that one model serves both.
"""

import numpy as np
import torch
from scipy import ndimage
from torch.nn import functional

from brainbundles.core.grid import MNI_BOX

from .ids import FIRST_GYRUS, GYRI, ID_COUNT, STRUCTURES, WHITE

_GRID, _CELLS = MNI_BOX.coarser(2), MNI_BOX.coarser(4)
_WHITE = [STRUCTURES[index][0] for index in WHITE]
_UNIT_MM = 15  # This and the other factors give all features about the same spread, for the fit's one penalty.
OWN_FEATURES = 12  # those that come before the neighbours'


def voxels_by_label(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The indices (3, N) of the voxels of each label in `labels` (uint8)."""
    flat = labels.ravel()
    at = np.flatnonzero(flat != 0).astype(np.int32)
    counts, at = np.bincount(ids := flat[at]), at[np.argsort(ids, kind="stable")]
    rows, z = np.divmod(at, labels.shape[2])
    parts = np.split(np.stack([*np.divmod(rows, labels.shape[1]), z]), counts.cumsum()[:-1], axis=1)
    return {index: part for index, part in enumerate(parts) if part.size}


def match_centres(centres: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The affine map from `centres` (N, 3) to the `usual` ones. Labels that are cut off or misplaced count little."""
    source, weights = np.pad(centres, ((0, 0), (0, 1)), constant_values=1), np.ones((len(centres), 1))
    for _ in range(4):
        matrix = np.linalg.lstsq(source * weights, usual * weights, rcond=None)[0]
        weights = 1 / np.hypot(5, np.linalg.norm(source @ matrix - usual, axis=1, keepdims=True))
    return np.vstack([matrix.T, [0, 0, 0, 1]])


def _smoothed(volume: np.ndarray, sigma: float) -> np.ndarray:
    """Along the last three axes, by `sigma` voxels. On so small a grid, matrix products are the fastest way."""
    sides = volume.shape[-3:]
    x, y, z = (ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), sigma, mode="constant") for side in sides)
    planes = y @ (volume.reshape(-1, len(z)) @ z).reshape(volume.shape)
    return (x @ planes.reshape(-1, len(x), len(y) * len(z))).reshape(volume.shape)


def _mixed(weights: np.ndarray, fields: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The sums (K, N) that `weights` (K, C) make of `fields` (C, X, Y, Z), at the positions `cells` (3, N) in them."""
    grid = torch.from_numpy((2 * cells + 1) / np.array(fields.shape[1:], np.float32)[:, None] - 1).flip(0).T
    sums = torch.from_numpy(np.tensordot(weights, fields, 1))
    values = functional.grid_sample(sums[None], grid[None, None, None], padding_mode="border", align_corners=False)
    return values[0, :, 0, 0].numpy()


def _around(points: np.ndarray, affine: np.ndarray, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], np.ndarray]:
    """The box of a grid along MNI's axes that holds `points` (3, N), and their positions in it."""
    cells = (points - affine[:3, 3:].astype(np.float32)) / np.float32(affine[0, 0])
    low = cells.min(1).clip(0, np.subtract(shape, 1)).astype(int)
    high = np.maximum(cells.max(1).astype(int), low) + 2
    return tuple(map(slice, low, high)), cells - low[:, None].astype(np.float32)


class Places:
    """Describes the cortex of `labels` (uint8). `usual` has a row for each id: its centre in MNI space."""

    def __init__(self, labels: np.ndarray, usual: np.ndarray) -> None:
        self.shape, self.voxels, self.usual = labels.shape, voxels_by_label(labels), usual
        centres = np.reshape([at.mean(1) for at in self.voxels.values()], (-1, 3))
        self.to_mni = match_centres(centres, usual[list(self.voxels)])
        to_labels = np.linalg.pinv(self.to_mni) @ _GRID.affine
        coarse = ndimage.affine_transform(labels, to_labels[:3], output_shape=_GRID.shape, order=0)

        white = np.isin(coarse, _WHITE).astype(np.float32)
        near, far, brain = _smoothed(white, 1), _smoothed(white, 2), _smoothed((coarse > 0).astype(np.float32), 3)
        self.folds = np.stack([*np.gradient(5 * near), *np.gradient(12 * far), 4 * far, 4 * brain])

        at = np.nonzero(coarse >= FIRST_GYRUS)
        counts = np.zeros((ID_COUNT - FIRST_GYRUS, *_CELLS.shape), np.float32)
        np.add.at(counts, (coarse[at] - FIRST_GYRUS, *(each // 2 for each in at)), np.float32(1))
        self.gyri = _smoothed(counts, 1.2).reshape(GYRI, 2, *_CELLS.shape)
        self.cortex = self.gyri.sum(0) + np.float32(0.01)

    def points(self, voxels: np.ndarray) -> np.ndarray:
        """Where `voxels` (3, N) lie in MNI space."""
        matrix = self.to_mni[:3].astype(np.float32)
        return matrix[:, :3] @ voxels.astype(np.float32) + matrix[:, 3:]

    def scores(self, index: int, voxels: np.ndarray, neighbours: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sums (K, N) that `weights` (K, F) make of the features of `voxels` (3, N), which have the label `index`.

        The features are 1; the position; the direction to the white matter at two scales, which tells the two banks
        of a sulcus apart; two measures of depth; and the share of each of the gyri `neighbours` in the cortex around.
        """
        points, side, weights = self.points(voxels), index % 2, weights.astype(np.float32)
        weights[:, [1, 4, 7]] *= 1 if side else -1
        scores = weights[:, :1] + weights[:, 1:4] / _UNIT_MM @ (points - self.usual[index, :, None])
        (x, y, z), cells = _around(points, _GRID.affine, _GRID.shape)
        scores += _mixed(weights[:, 4:OWN_FEATURES], self.folds[:, x, y, z], cells)
        (x, y, z), cells = _around(points, _CELLS.affine, _CELLS.shape)
        shares = 2 * np.sqrt(self.gyri[:, side, x, y, z][neighbours] / self.cortex[side, x, y, z])
        return scores + _mixed(weights[:, OWN_FEATURES:], shares, cells)
