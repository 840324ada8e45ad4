from dataclasses import replace

import numpy as np
import pytest

from brainbundles.dense.background import without_background
from brainbundles.dense.read import SeriesReader
from brainbundles.dense.regions import measure, without_fluid

from ....dense_background import with_background, with_wave
from ....dense_phantom import FREQUENCY, moving, save, simulated


def pulsing(**changes):
    """All of its tissue moves."""
    return simulated(**{"gates": 20, "directions": 2} | changes)


def with_still_tissue():
    """A wave in the regions, and a slab of still tissue in place of the air."""
    made = simulated(gates=20, motion=0, flow=0)
    signal = made.signal + (np.abs(made.signal[..., :1, :]) < 0.15).astype(np.float32)
    return with_wave(replace(made, signal=signal), np.random.default_rng(0))


def corrected(made, name):
    """The series after the removal, and the largest error of a biomarker before and after it."""
    raw, labels = (
        with_background(made, name, np.random.default_rng(0)).series(),
        without_fluid(made.series(), made.labels),
    )
    series = without_background(raw)
    true, *peaks = (
        np.array([found.peak_displacement_um for found in measure(each, labels).values()])
        for each in (made.series(), raw, series)
    )
    return series, *(np.abs(each / true - 1).max() for each in peaks)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gates": 6},
        {"snr": np.inf},
        {"motion": 0.05},
        {"motion": 0, "flow": 0},
        {"motion": 0, "flow": 0, "snr": np.inf},
        {"snr": 8, "encoding_frequency": 0.2},
    ],
)
def test_a_series_without_background_is_left_as_it_is(changes):
    raw = pulsing(**changes).series()
    series = without_background(raw)
    assert np.array_equal(series.displacement, raw.displacement)
    assert series.scan.notes == series.doubts == ()


@pytest.mark.parametrize("name", ["small constant", "constant and ramp", "coil"])
@pytest.mark.parametrize("make", [pulsing, with_still_tissue])
def test_static_phase_is_removed(make, name):
    series, before, after = corrected(make(), name)
    assert before > 0.08 and after < 0.05 and series.doubts == ()
    assert ["static" in note for note in series.scan.notes] == [True]


@pytest.mark.parametrize("name", ["linear drift", "coil and decay"])
def test_drift_is_removed_by_still_tissue(name):
    series, before, after = corrected(with_still_tissue(), name)
    assert before > 0.15 and after < 0.04 and series.doubts == ()
    assert "fitted to still tissue" in series.scan.notes[0]


def test_without_still_tissue_a_steady_drift_is_removed_and_doubted():
    series, before, after = corrected(pulsing(), "linear drift")
    assert after < 0.08 < before and ["no tissue seems still" in doubt for doubt in series.doubts] == [True]


def test_what_cannot_be_removed_is_doubted():
    assert "unevenly" in corrected(with_still_tissue(), "uneven drift")[0].doubts[0]
    assert "may not show the brain at rest" in corrected(pulsing(gates=7), "coil")[0].doubts[0]
    assert "too few gates" in corrected(pulsing(gates=3), "none")[0].doubts[0]


@pytest.mark.parametrize(("late", "name"), [(2, "none"), (8, "none"), (1, "coil"), (2, "coil"), (12, "coil")])
def test_a_cycle_that_starts_late_is_doubted(late, name):
    made = simulated(gates=24, motion=0.4)
    series = corrected(replace(made, signal=np.roll(made.signal, -late, 3)), name)[0]
    assert "may not show the brain at rest" in series.doubts[0]


def test_the_reader_removes_any_static_phase_unless_told_not_to(tmp_path):
    signal, displacement = moving(0.3, gates=30)
    offset = np.random.default_rng(0).uniform(-3, 3, (24, 20, 1, 1, 1))
    signal[0] = 0
    path = save(tmp_path / "a.nii", (signal * np.exp(1j * offset)).astype(np.complex64))
    series, raw = SeriesReader(FREQUENCY)(path), SeriesReader(FREQUENCY, remove_background=False)(path)
    np.testing.assert_allclose(series.displacement[1:], displacement[1:], atol=1e-3)
    np.testing.assert_allclose(
        raw.displacement[1:], (displacement + offset[..., 0] / (2 * np.pi * FREQUENCY))[1:], atol=1e-3
    )
    assert not series.peak[0].any() and raw.scan.notes == ()
