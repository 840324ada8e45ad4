"""Background phase: what coils, off-resonance and eddy currents add to the phase of motion.

It is found in the mean curves (blocks, gates, directions) of squares of tissue. Sizes are roots of mean squares, in mm.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from brainbundles.core.findings import Finding

from .series import Series, signal_weight

_BLOCKS = 32  # along the longer side
_TISSUE = 0.015  # the quick part of a usual pulse
_FEW_GATES = 10  # below this, the first may fall on the peak of the pulse
_LARGE, _SMALL, _FAINT = 0.02, 0.005, 0.0015  # for one block, and for fits to many


def without_background(series: Series) -> Series:
    """`series` less its drifting and its static phase. Its notes tell what was removed, and its doubts what was not."""
    moved, tissue = series.displacement, signal_weight(series.magnitude) > 0.5
    if moved.shape[2] < 4 or not tissue.any():
        cause = "The series has too few gates or too little tissue to tell background phase from motion"
        return replace(
            series, doubts=(Finding("background_phase", f"{cause}. If it has none, set remove_background=false."),)
        )

    squares = np.argwhere(tissue) // -(-max(tissue.shape) // _BLOCKS) @ (_BLOCKS, 1)
    counts = np.bincount(squares)
    means = sparse.csr_array((1 / counts[squares], (squares, np.flatnonzero(tissue))), (len(counts), tissue.size))
    means = means[np.flatnonzero(counts > 0.4 * counts.max())]
    x, y = np.indices(tissue.shape) / max(tissue.shape) - 0.5
    quadratic = np.stack([x**0, x, y, x * x, x * y, y * y], -1) * (series.magnitude > 0)[..., None]
    curves, terms = ((means @ a.reshape(tissue.size, -1)).reshape(-1, *a.shape[2:]) for a in (moved, quadratic))
    # The limits rise with the noise, three deviations of which make the median third difference.
    noise = max(1.0, float(np.median(np.abs(np.diff(curves, 3, axis=1)))) / _LARGE)
    (drift, doubts), notes = _drift(curves - curves[:, :1], terms, noise), []
    if size := _size(found := np.tensordot(terms, drift, 1)):
        moved, curves = moved - np.tensordot(quadratic, drift, 1), curves - found
        notes.append(f"a background phase that drifts by {1000 * size:.0f} µm was fitted to still tissue, and removed")

    pulse, weights = _pulse(curves)
    # A pulse that is under way at the first gate is followed back to the trigger by a cubic, or down to the last gate.
    begun = np.clip(max(pulse[1:3] @ (9 / 11, -2 / 11), -pulse[-1]), 0, max(0, 2 * pulse[1]))
    to_height = np.linalg.pinv(np.vander(pulse, 2))[0]
    heights = to_height @ curves * weights[:, None]
    # Without a static phase, the first gate is one share of every height, and the first or last gate is near rest.
    share = np.vdot(heights, curves[:, 0] * weights[:, None]) / (np.vdot(heights, heights) + 1e-12)
    share = share if np.abs(share + pulse[[0, -1]]).min() < 0.4 else begun
    static = curves[:, 0] - share * (to_height @ curves)
    smooth = _size(terms @ _fit(terms, static, weights)) - 0.1 * _size(share * heights)  # CSF blurs the heights
    if smooth > _SMALL * noise or _size(static[weights > 0.5]) > _LARGE * noise:
        moved = moved - (moved[:, :, 0] - begun * (to_height @ moved))[:, :, None]
        notes.append("a static background phase was taken from the start of the cycle, and removed")
        # From rest, a pulse goes one way and comes back. In a cycle that starts late, rest lies beyond both ends.
        is_late = begun > 0.35 or pulse.min() < min(pulse[-1], 0) - 0.12 or abs(pulse[-1]) > 0.7
        if (is_late or len(pulse) < _FEW_GATES) and _size(to_height @ curves) > _LARGE * noise:
            doubts.append(
                Finding(
                    "background_phase",
                    "The first gate may not show the brain at rest, so its background phase is uncertain.",
                )
            )
    scan = replace(series.scan, notes=(*series.scan.notes, *notes))
    return replace(series, scan=scan, displacement=moved.astype(np.float32, copy=False), doubts=tuple(doubts))


def _drift(change: np.ndarray, terms: np.ndarray, noise: float) -> tuple[np.ndarray, list[Finding]]:
    """The factors (terms, gates, directions) of the drift in curves that start at 0, and the doubts about it.

    `terms` (blocks, terms) are those of a quadratic in the slice, and `noise` multiplies the limits.
    """
    pulse, weights = _pulse(change)
    factors, still = _fit(terms, change, weights), weights > 0.5
    curves, basis = np.tensordot(terms[still], factors, 1), np.linalg.qr(np.vander(pulse, 2))[0]
    returns = abs(pulse[-1]) < 0.7 or len(pulse) < _FEW_GATES
    if returns and _size(curves - basis @ basis.T @ curves) < _FAINT * noise + min(0.05 * _size(curves), 0.003):
        return 0 * factors, []  # one pulse is all there is
    doubts = []
    if (left := _size((change[:, -1] - terms @ factors[:, -1])[still])) > _LARGE * noise:
        doubts.append(
            Finding(
                "background_phase",
                f"Background phase drifts unevenly: {1000 * left:.0f} µm of it are left in still tissue.",
            )
        )
    # Where even the stillest tissue pulses with the brain, only its failure to return is known to be drift.
    if _size(_quick(curves)) > _FAINT * noise:
        factors = factors[:, -1:] * np.linspace(0, 1, len(pulse))[:, None]
        if _size(np.tensordot(terms[still], factors, 1)) > _LARGE * noise:
            doubts.append(
                Finding(
                    "background_phase",
                    "Background phase drifts, and no tissue seems still, so its rate was taken to be constant.",
                )
            )
    return factors * (_size(np.tensordot(terms[still], factors, 1)) > _SMALL * noise), doubts


def _pulse(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The course that most `curves` share, from 0 upwards with a range of 1; and weights, 1 for the stiller half."""
    spread = _quick(curves).std(1).mean(1) + 1e-4
    weights, like_tissue = (np.minimum(1, max(np.median(spread), least) / spread) ** 4 for least in (0, _TISSUE))
    for each in (weights, like_tissue):  # both mute CSF; the second is for a stiller half that shows only noise
        centred = (curves - curves.mean(1, keepdims=True)) * each[:, None, None]
        powers, courses = np.linalg.eigh(np.einsum("ngd,nhd->gh", centred, centred))
        if powers[-1] > 0.7 * powers.sum():
            break
    pulse = courses[:, -1]
    is_upright = pulse.max() + pulse.min() > pulse[0] + pulse[-1]
    return (pulse - pulse[0]) / (np.ptp(pulse) if is_upright else -np.ptp(pulse)), weights


def _quick(curves: np.ndarray) -> np.ndarray:
    """`curves` without what a drift may be: a line and a decay."""
    time = np.linspace(0, 1, curves.shape[1])
    slow = np.linalg.qr(np.c_[time**0, time, np.exp(-3 * time)])[0]
    return curves - slow @ slow.T @ curves


def _fit(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.tensordot(np.linalg.pinv(terms * weights[:, None]) * weights, values, 1)


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
