"""Background phase to add to simulated DENSE series. At 0.6 cycles/mm, a radian reads as 265 µm."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from brainbundles.training.artefacts import smooth_noise


def _ramp(shape, rng):
    """From -1 to 1 across the image, in any direction."""
    x, y, _ = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    angle = rng.uniform(0, 2 * np.pi)
    return np.cos(angle) * x + np.sin(angle) * y


def _smooth(shape, rng, count):
    """Of unit variance, with about `count` bumps across the image."""
    return smooth_noise(rng, shape[:2], max(shape) / count).numpy()[..., None]


def _coil(shape, rng):
    """A coil's broad phase and off-resonance, which wrap several times."""
    return 3 * _smooth(shape, rng, 2) + _smooth(shape, rng, 8) + 6 * _ramp(shape, rng)


def _eddy(shape, rng):
    """A quadratic of about half a radian."""
    return 0.5 * rng.choice((-1, 1)) + 0.4 * _ramp(shape, rng) + 0.3 * _ramp(shape, rng) ** 2


def _sign(shape, rng):
    return np.full(shape, rng.choice((-1, 1)))


# By name: the phase (X, Y, gates or 1) in radians, at the times `t` from 0 to 1.
BACKGROUNDS = {
    "none": lambda shape, t, rng: 0,
    "small constant": lambda shape, t, rng: 0.1 * _sign(shape, rng),
    "constant and ramp": lambda shape, t, rng: _sign(shape, rng) + 3 * _ramp(shape, rng),
    "coil": lambda shape, t, rng: _coil(shape, rng),
    "linear drift": lambda shape, t, rng: _eddy(shape, rng) * t,
    "coil and decay": lambda shape, t, rng: _coil(shape, rng) + _eddy(shape, rng) * np.exp(-rng.uniform(1, 5) * t),
    "uneven drift": lambda shape, t, rng: 0.5 * _smooth(shape, rng, 4) * t,
}


def with_background(made, name, rng):
    """The simulation `made` with one of the `BACKGROUNDS`, drawn anew for each encoding direction."""
    rows, columns, _, gates, directions = made.signal.shape
    phase, times = np.zeros(made.signal.shape, np.float32), np.arange(1, gates + 1) / gates
    for direction in range(directions):
        phase[:, :, 0, :, direction] = BACKGROUNDS[name]((rows, columns, 1), times, rng)
    return replace(made, signal=made.signal * (np.cos(phase) + 1j * np.sin(phase)).astype(np.complex64))


def with_wave(made, rng):
    """A motionless `made` with a pulse unlike the simulator's.

    It begins after the first gate, spreads outwards from the brain stem, and dies away before it reaches the scalp.
    """
    *_, gates, directions = made.signal.shape
    pixel = made.affine[1, 0]
    outside, from_stem = (ndimage.distance_transform_edt(far, pixel) for far in (made.labels == 0, made.labels != 2))
    start = 0.1 + 0.08 * np.minimum(from_stem / 50, 1)
    time = ((np.arange(1, gates + 1) / gates - start[..., None]) / rng.uniform(0.12, 0.2)).clip(0)
    peak = rng.uniform(0.15, 0.3) * np.exp(-0.5 * (outside / 15) ** 2)
    moved = (peak[..., None] * (time * np.exp(1 - time)) ** 1.5)[:, :, None, :, None] * np.array([1, 0.4])[:directions]
    return replace(made, signal=(made.signal * np.exp(2j * np.pi * made.encoding_frequency * moved)).astype("c8"))
