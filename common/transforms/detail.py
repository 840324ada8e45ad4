"""What the fine detail of a brain tells of its scan, whatever the contrast: how thick the slices were, and motion."""

import numpy as np
from nibabel.affines import from_matvec
from scipy import fft, ndimage

from ..core.grid import Grid, resample

_SIDE, _STEP = 80, 2.0  # voxels, and mm


def brain_cube(volume: np.ndarray, mask: np.ndarray, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle 160 mm of `volume` along its own axes, and where that lies at least 4 mm within `mask`."""
    middle = [np.flatnonzero(mask.any(others))[[0, -1]].mean() for others in ((1, 2), (0, 2), (0, 1))]
    cube, affine = Grid.centred((_SIDE,) * 3, _STEP, (np.floor(middle) + 0.5) * spacing), from_matvec(np.diag(spacing))
    return resample(volume, affine, cube), ndimage.minimum_filter(resample(mask, affine, cube) > 0.99, 5)


def true_slice_spacing(cube: np.ndarray, inner: np.ndarray) -> float:
    """In mm, at any angle. No interpolation brings back the waves that are shorter than two slices."""
    window = ndimage.uniform_filter(ndimage.uniform_filter(inner.astype(np.float32), 3), 3)
    power = np.abs(fft.rfftn((cube - cube[inner].mean()) * window)) ** 2
    waves = np.stack(np.meshgrid(*[fft.fftfreq(_SIDE)] * 2, fft.rfftfreq(_SIDE), indexing="ij"), -1, dtype="f4") * _SIDE
    shells = np.sqrt(np.einsum("...i,...i", waves, waves)).round().astype(int)
    used = (shells > 2) & (shells < _SIDE / 2)
    waves, shells, level = waves[used], shells[used], np.log(power[used] + np.float32(1e-30))
    weights = np.exp((level - _means(shells, level)[shells]) / 2) / shells**2
    across = np.abs(waves @ np.linalg.eigh((waves.T * weights) @ waves)[1][:, 0]).round().astype(int)
    level -= _means(shells[across < 3], level[across < 3])[shells]  # waves within the slices' plane lose nothing
    steep = across > 0.6 * shells
    # Averaging and interpolation together leave a twentieth of the power at about 0.7 waves for each slice.
    return 0.7 * _SIDE * _STEP / [*(_means(across[steep], level[steep]) < np.log(0.05)), True].index(True)


def repeated_slice_spacing(volume: np.ndarray, spacing: np.ndarray) -> float:
    """The most mm that lie between different slices, where the nearest neighbour has repeated each."""
    changes = (np.diff(np.moveaxis(volume, axis, 0)[:, ::8, ::8], axis=0).any((1, 2)) for axis in range(3))
    steps = (np.diff(np.flatnonzero(each)) for each in changes)
    return max(float(np.median(each) * mm) if each.size > 8 else 0 for each, mm in zip(steps, spacing, strict=True))


def _means(bins: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(bins, values, _SIDE // 2) / np.bincount(bins, minlength=_SIDE // 2).clip(1)


def edge_coherence(cube: np.ndarray, inner: np.ndarray, axis: int) -> float:
    """How well the waves of 4.5 to 8 mm along `axis` correlate with those that would sharpen the longer ones' edges.

    A scanner acquires them at different times, so motion parts them. Blur and contrast change only their strength.
    """
    lines, within = (np.moveaxis(each, axis, -1)[::2, ::2] for each in (cube, inner))
    low, middle, high = np.percentile(lines[within], (0.1, 50, 99.9))
    lines = (lines.clip(low, np.where(ndimage.maximum_filter1d(within, 5), high, middle)) - middle) / (high - low)
    cosines, frequency = fft.dct(np.eye(_SIDE), norm="ortho", axis=0), np.arange(_SIDE) / (2 * _SIDE * _STEP)
    long, short = cosines[frequency < 1 / 9], cosines[(frequency > 1 / 8.3) & (frequency < 1 / 4.5)]
    coarse = lines @ (long.T @ long)
    coarse = (coarse - coarse[within].mean()) / coarse[within].std()
    bent = np.abs(coarse), np.tanh(1.5 * coarse), np.maximum(coarse - 0.8, 0)
    fine, *harmonics = ((each @ (short.T @ short))[within] for each in (lines, *bent))
    coherence = np.corrcoef(np.linalg.lstsq(np.transpose(harmonics), fine, rcond=None)[0] @ harmonics, fine)[0, 1]
    # Noise lowers that too. Unlike anatomy and its ghosts, it is not shared with the next line.
    shared = np.corrcoef(fine, (np.moveaxis(cube, axis, -1)[1::2, ::2].clip(low, high) @ (short.T @ short))[within])
    return float(coherence / np.clip(shared[0, 1] / 0.4, 0.1, 1))
