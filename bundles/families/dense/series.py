"""A DENSE series in memory, and the three images that stand for it (Buser et al., section 2.1)."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

from brainbundles.core.findings import codes_of
from brainbundles.core.scan import Scan

_BINS = 256


@dataclass(frozen=True)
class Series:
    """`scan` is the mean magnitude, with one side of 1. `displacement` (X, Y, gates, directions) is in mm.

    `doubts` are about the unit of its phase, and background phase that may be left in it.
    """

    scan: Scan
    displacement: np.ndarray
    encoding_frequency: float
    doubts: tuple[str, ...] = ()

    @classmethod
    def from_signal(
        cls, path: Path, signal: np.ndarray, affine: np.ndarray, frequency: float, notes: tuple[str, ...] = ()
    ) -> "Series":
        """From a complex `signal` of three sides, gates and directions, encoded with `frequency` cycles/mm."""
        values = torch.from_numpy(signal).squeeze(signal.shape.index(1))
        real, imaginary = values.real.contiguous(), values.imag.contiguous()
        magnitude = torch.hypot(real, imaginary)
        # A zero may have a sign, and with it a phase of π.
        cycles = torch.atan2(imaginary, real).div_(2 * np.pi).mul_(magnitude > 0)
        cycles[:, :, 1:] -= cycles.diff(dim=2).round_().cumsum(2)
        scan = Scan(path, magnitude.mean((2, 3)).reshape(signal.shape[:3]).numpy(), affine, notes)
        return cls(scan, cycles.div_(frequency).numpy(), frequency)

    @property
    def has_orientation(self) -> bool:
        return "no_orientation" not in codes_of(self.scan.notes)

    @property
    def magnitude(self) -> np.ndarray:
        return self.scan.data.reshape(self.displacement.shape[:2])

    @property
    def plane(self) -> np.ndarray:
        """The steps (3, 2) in RAS+ mm from a pixel to the next along X and Y."""
        return np.delete(self.scan.affine[:3, :3], self.scan.data.shape.index(1), axis=1)

    @property
    def pixel_size(self) -> np.ndarray:
        return np.linalg.norm(self.plane, axis=0)

    @cached_property
    def distance(self) -> np.ndarray:
        """The length (X, Y, gates) of the displacement in mm."""
        return np.sqrt(np.einsum("xygd,xygd->xyg", self.displacement, self.displacement))

    @cached_property
    def peak(self) -> np.ndarray:
        return self.distance.max(2)

    def images(self) -> np.ndarray:
        """Equalised magnitude, mean and peak displacement, (3, X, Y), each from 0 to 1.

        A displacement d is given as d / (d + 0.3 mm), and fades to 0 with the signal, where phase is only noise.
        """
        motion = np.stack([self.distance.mean(2), self.peak])
        motion = motion / (motion + 0.3) * signal_weight(self.magnitude)
        return np.concatenate([equalise(self.magnitude)[None], motion]).astype(np.float32)


def signal_weight(magnitude: np.ndarray) -> np.ndarray:
    """From 0 at the noise floor to 1 at a quarter of the way to the bright end."""
    measured = magnitude[magnitude > 0]
    if not measured.size:
        return np.zeros_like(magnitude)
    floor, bright = np.percentile(magnitude, 5), np.percentile(measured, 98)
    return ((magnitude - floor) / max(0.25 * (bright - floor), 1e-3 * bright)).clip(0, 1) ** 2


def equalise(magnitude: np.ndarray, window: np.ndarray | float = 1.0) -> np.ndarray:
    """Histogram equalisation to [0, 1], in which each pixel counts as much as `window` says.

    Air does not count, so that the field of view does not matter. The histogram is smoothed, or the noise in a
    tissue of one brightness would be stretched over the whole range.
    """
    weights = signal_weight(magnitude) * window
    if not weights.any():
        return np.zeros(magnitude.shape, np.float32)
    limits = np.percentile(magnitude, 5), np.percentile(magnitude[weights > 0.5 * weights.max()], 99.5)
    counts, edges = np.histogram(magnitude.clip(*limits), _BINS, limits, weights=weights.astype(float))
    counts = ndimage.gaussian_filter1d(counts, 0.04 * _BINS) + 0.3 * counts.mean()
    return np.interp(magnitude, edges, np.r_[0, counts.cumsum() / counts.sum()]).astype(np.float32)
