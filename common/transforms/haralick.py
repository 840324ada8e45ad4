"""Texture features for every voxel."""

from collections.abc import Sequence

import numpy as np
import torch
from monai.config import NdarrayOrTensor
from monai.transforms import Transform
from monai.utils import convert_to_dst_type, convert_to_numpy, convert_to_tensor
from scipy.spatial import KDTree

from ..errors import UsageError
from ..kernels.haralick import window_features
from ..kernels.threads import on_threads, pieces


class HaralickFeatures(Transform):
    """From an image (C, X, Y, Z) to 15 float32 features of each channel (15 C, X, Y, Z), in the order of `names`.

    They describe the cube of `window` voxels a side around each voxel; beyond its faces the image repeats its edge.
    `value_range`, by default each channel's own, is cut into `levels` equal grey levels that count from 0. The first
    twelve features come from one symmetric co-occurrence matrix p(i, j) of all pairs in the cube that touch by a face,
    an edge or a corner. The last three come from the image's own values. A `MetaTensor` keeps its affine.
    """

    names = (
        "energy",  # Σ p²
        "entropy",  # −Σ p log₂ p
        "correlation",  # Σ (i − μ)(j − μ) p / variance; 1 in a flat cube
        "contrast",  # Σ (i − j)² p
        "homogeneity",  # Σ p / (1 + (i − j)²)
        "variance",  # Σ (i − μ)² p
        "sum_average",  # Σ (i + j) p = 2μ
        "dissimilarity",  # Σ |i − j| p
        "cluster_shade",  # Σ (i + j − 2μ)³ p
        "cluster_tendency",  # Σ (i + j − 2μ)² p
        "maximum_probability",
        "difference_variance",  # of |i − j|
        "intensity",
        "intensity_mean",
        "intensity_variance",
    )

    def __init__(self, window: int = 3, levels: int = 16, value_range: Sequence[float] | None = None) -> None:
        if not isinstance(window, int | np.integer) or window not in range(3, 16, 2):
            raise UsageError(f"window must be an odd number from 3 to 15, not {window}")
        if not isinstance(levels, int | np.integer) or not 2 <= levels <= 256:
            raise UsageError(f"levels must be a whole number from 2 to 256, not {levels}")
        if value_range is not None and not (len(value_range) == 2 and 0 < value_range[1] - value_range[0] < np.inf):
            raise UsageError(f"value_range must be a lower and a higher number, not {value_range}")
        self.window, self.levels, self.value_range = int(window), int(levels), value_range
        self._cube = np.indices((self.window,) * 3).reshape(3, -1).T - self.window // 2
        self._pairs = KDTree(self._cube).query_pairs(1, p=np.inf, output_type="ndarray").astype(np.uint16)

    def __call__(self, img: NdarrayOrTensor) -> NdarrayOrTensor:
        channels = convert_to_numpy(img, dtype=np.float32)
        if channels.ndim != 4 or not channels.size:
            raise UsageError(f"HaralickFeatures takes an image (C, X, Y, Z), not one of shape {channels.shape}")
        features = np.empty((len(channels), len(self.names), channels[0].size), np.float32)
        for volume, out in zip(channels, features, strict=True):
            self._fill(volume, np.ones(volume.shape, bool), out)
        stacked = convert_to_tensor(features.reshape(-1, *channels.shape[1:]))
        return convert_to_dst_type(stacked, img, dtype=torch.float32)[0]

    def within(self, volume: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """The features (15, N) of the voxels `volume[mask]` alone. Both are (X, Y, Z)."""
        if np.ndim(volume) != 3 or np.shape(mask) != np.shape(volume):
            raise UsageError(f"give a volume (X, Y, Z) and a mask of its shape, not {volume.shape} and {mask.shape}")
        out = np.empty((len(self.names), np.count_nonzero(mask)), np.float32)
        self._fill(np.asarray(volume, np.float32), mask, out)
        return out

    def _fill(self, volume: np.ndarray, mask: np.ndarray, out: np.ndarray) -> None:
        extremes = float(volume.min()), float(volume.max())
        if not np.isfinite(extremes).all():
            raise UsageError("HaralickFeatures takes finite values; replace NaN and infinity first")
        low, high = extremes if self.value_range is None else self.value_range
        values = np.pad(volume, self.window // 2, mode="edge").ravel()
        greys = np.empty(len(values), np.uint8)
        for part in pieces(len(values), 2**16):  # in float64, a value on a border between levels is the higher one
            scaled = (values[part].astype(np.float64) - low) * self.levels / (high - low or 1)
            greys[part] = scaled.clip(0, self.levels - 1)
        padded = np.pad(mask, self.window // 2)
        centres, window = np.flatnonzero(padded), self._cube @ (padded[0].size, padded.shape[2], 1)

        def describe(part: slice) -> None:
            window_features(values, greys, self.levels, centres[part], window, self._pairs, out[:, part])

        on_threads(describe, pieces(len(centres), 2**15))
