"""What goes wrong with scans, done to a sound one."""

import numpy as np
from scipy import fft, ndimage


def moved(volume, spacing, axis, millimetres):
    """The head lies elsewhere, by this standard deviation, for each band of k-space along `axis` but the middle."""
    rng, spectrum = np.random.default_rng(0), fft.fftn(volume)
    waves = np.ix_(*(fft.fftfreq(*each).astype(np.float32) for each in zip(volume.shape, spacing, strict=True)))
    bands = np.round(waves[axis] / 0.05).astype(int)
    shifts = rng.normal(0, millimetres, (3, 64)).astype(np.float32)
    shifts[:, 0] = 0
    turns = sum(wave * shift[bands] for wave, shift in zip(waves, shifts, strict=True))
    return np.abs(fft.ifftn(spectrum * np.exp(-2j * np.pi * turns)))


def resampled_slices(volume, axis, step, order):
    """Slices of `step` voxels, interpolated back by a spline of `order`."""
    places = [np.arange(volume.shape[axis]) / step]
    thick = np.moveaxis(ndimage.uniform_filter1d(volume, step, axis), axis, -1)[..., ::step]
    weights = [ndimage.map_coordinates(one, places, order=order, mode="nearest") for one in np.eye(thick.shape[-1])]
    return np.moveaxis(thick @ np.array(weights, np.float32), -1, axis)
