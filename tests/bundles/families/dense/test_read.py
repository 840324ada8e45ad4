from functools import partial

import h5py
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from brainbundles.dense.files import find_labelled_series, is_series, magnitude_and_phase, series_checksum
from brainbundles.dense.read import SeriesReader, read_regions
from brainbundles.dense.regions import measure
from brainbundles.dense.series import Series
from brainbundles.errors import InputError, UsageError
from brainbundles.io.inputs import find_scans

from ....dense_phantom import FREQUENCY, SAGITTAL, moving, save

reader = partial(SeriesReader, FREQUENCY, remove_background=False)
read = reader()


@given(st.floats(0.01, 2.5), st.sampled_from([12, 20, 30]), st.sampled_from([1, 2]))
def test_a_known_displacement_comes_back_within_a_percent_wrapped_or_not(peak, gates, directions):
    signal, displacement = moving(peak, gates, directions)
    series = Series.from_signal("a", signal, SAGITTAL, FREQUENCY)
    np.testing.assert_allclose(series.displacement, displacement, atol=1e-4)
    (found,) = measure(series, np.ones((24, 20))).values()
    assert found.peak_displacement_um == pytest.approx(1000 * peak, rel=0.01)
    assert found.mean_displacement_um == pytest.approx(500 * peak, rel=0.01)
    assert found.area_mm2 == pytest.approx(480 * 3)


def test_a_complex_file_may_lack_sides_of_one_or_have_its_slice_on_any_axis(tmp_path):
    signal, displacement = moving(2.0)
    for number, stored in enumerate((signal, signal[..., 0].astype(np.complex128), np.moveaxis(signal, 2, 0))):
        series = read(save(tmp_path / f"{number}.nii.gz", stored))
        np.testing.assert_allclose(series.displacement, displacement, atol=1e-4)
        assert series.scan.data.shape == stored.shape[:3]
    assert read(save(tmp_path / "one.nii", signal[..., 0, 0])).displacement.shape == (24, 20, 1, 1)


def test_no_signal_is_no_motion(tmp_path):
    signal, _ = moving(2.0)
    signal[0] *= 0
    signal[1] = np.nan
    series = read(save(tmp_path / "a.nii", signal))
    assert not series.peak[:2].any() and np.isfinite(series.images()).all()
    assert "NaN" in series.scan.notes[0]


@pytest.mark.parametrize(
    ("names", "low", "high", "kind"),
    [
        (("a_part-mag_dense.nii.gz", "a_part-phase_dense.nii.gz"), -4096, 4096, np.int16),
        (("a.nii", "a_ph.nii"), 0, 4096, np.uint16),
        (("Magnitude.nii", "Phase.nii.gz"), -np.pi, np.pi, np.float32),
        (("image_mag.nii", "image_phase.nii"), -180, 180, np.float32),
        *((("a_mag.nii", "a_phase.nii"), *turn, np.float32) for turn in ((-1, 1), (-0.5, 0.5), (0, 1), (0, 360))),
    ],
)
def test_magnitude_and_phase_in_a_scanners_unit_are_read_by_either_name(tmp_path, names, low, high, kind):
    signal, displacement = moving(2.0, directions=2)
    phase = np.angle(signal)
    phase[0] = np.linspace(-np.pi, np.pi, 20)[:, None, None, None]  # as noise in the air does
    magnitude = save(tmp_path / names[0], np.abs(signal[..., :1, :1]))
    phase = save(tmp_path / names[1], ((phase / (2 * np.pi) + 0.5) * (high - low) + low).astype(kind))
    for path in (magnitude, phase):
        np.testing.assert_allclose(read(path).displacement[1:], displacement[1:], atol=1e-3)
    assert [scan.path for scan in find_scans(tmp_path, accept=is_series)] == [magnitude]
    before = series_checksum(magnitude)
    phase.write_bytes(phase.read_bytes() + b"\0")
    assert series_checksum(magnitude) != before


@pytest.mark.parametrize("turn", [1, 2 * np.pi, 360])
def test_a_range_from_zero_may_start_at_no_phase(turn, tmp_path):
    signal, displacement = moving(2.0)
    cycles = np.angle(signal) / (2 * np.pi) % 1
    cycles[0] = np.linspace(0, 1, 20)[:, None, None, None]
    save(tmp_path / "a_phase.nii", cycles * turn)
    series = read(save(tmp_path / "a_mag.nii", np.abs(signal)))
    np.testing.assert_allclose(series.displacement[1:], displacement[1:], atol=1e-3)
    assert not series.doubts


def test_a_small_phase_without_noise_does_not_tell_its_unit(tmp_path):
    signal, displacement = moving(0.4)
    path = save(tmp_path / "a_mag.nii", np.abs(signal))
    save(tmp_path / "a_phase.nii", np.angle(signal) / np.float32(np.pi))
    assert [doubt.code for doubt in SeriesReader(FREQUENCY)(path).doubts] == ["phase_unit"]
    series = reader("-1,1")(path)
    np.testing.assert_allclose(series.displacement, displacement, atol=1e-4)
    assert not series.doubts


def test_a_phase_of_unknown_unit_needs_its_range(tmp_path):
    signal, displacement = moving(0.2)
    path = save(tmp_path / "a_mag.nii", np.abs(signal))
    save(tmp_path / "a_phase.nii", np.angle(signal) / np.float32(np.pi) * 4096)
    with pytest.raises(InputError, match="set phase_range"):
        read(path)
    np.testing.assert_allclose(reader("-4096,4096")(path).displacement, displacement, atol=1e-4)


def test_matlab_files_of_both_versions(tmp_path):
    signal, displacement = moving(2.0, directions=2)
    plain = signal[:, :, 0]
    savemat(tmp_path / "complex.mat", {"data": plain, "mask": np.ones((24, 20)), "tr": 0.03})
    savemat(tmp_path / "parts.mat", {"dense": {"Mag": np.abs(signal), "Phase": np.angle(signal)}})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["data"] = np.rec.fromarrays([plain.real.T, plain.imag.T], names="real,imag")
    for path in tmp_path.iterdir():
        series = reader(pixel_size=1.2)(path)
        np.testing.assert_allclose(series.displacement, displacement, atol=1e-4)
        np.testing.assert_allclose(series.pixel_size, 1.2)
    series = read(tmp_path / "new.mat")
    assert "pixel_size is not set" in series.scan.notes[-1]
    assert read_regions(save(tmp_path / "a_dseg.nii", np.eye(24, 20, dtype=np.uint8)), series).trace() == 20


def test_what_is_no_series_is_refused_with_its_cause(tmp_path):
    signal, _ = moving()
    whole = save(tmp_path / "whole.nii.gz", signal).read_bytes()
    (tmp_path / "cut.nii.gz").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.mat").write_text("1 0 0 0\n" * 40)
    savemat(tmp_path / "two.mat", {"x": signal, "y": signal})
    savemat(tmp_path / "none.mat", {"mask": np.ones((24, 20))})
    save(tmp_path / "b_phase.nii", np.angle(signal[:, :, :, :5]))
    save(tmp_path / "c_phase.nii", np.angle(signal), np.eye(4))
    save(tmp_path / "d_phase.nii", np.abs(signal))
    causes = {
        save(tmp_path / "a_mag.nii", np.abs(signal)): "no phase",
        save(tmp_path / "b_mag.nii", np.abs(signal)): "two parts of one series",
        save(tmp_path / "c_mag.nii", np.abs(signal)): "does not go with",
        save(tmp_path / "d_mag.nii", -np.angle(signal)): "negative values",
        save(tmp_path / "slices.nii", np.tile(signal, (1, 1, 2, 1, 1))): "one slice",
        save(tmp_path / "three.nii", np.tile(signal, 3)): "one or two encoding directions",
        save(tmp_path / "blank.nii", 0 * signal): "blank",
        tmp_path / "cut.nii.gz": "damaged",
        tmp_path / "text.mat": "damaged",
        tmp_path / "two.mat": "several complex arrays",
        tmp_path / "none.mat": "no DENSE series",
        tmp_path / "absent.mat": "no such file",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(path)


@pytest.mark.parametrize("frequency", [None, 0, -1, "0,6", True, float("nan")])
def test_the_encoding_frequency_is_never_guessed(frequency):
    with pytest.raises(UsageError, match=r"encoding_frequency.*cycles/mm"):
        SeriesReader(frequency)("a.nii")


def test_labels_follow_their_affine_and_hold_two_regions(tmp_path):
    series, labels = read(save(tmp_path / "a.nii", moving()[0])), np.triu(np.full((24, 20), 2, np.uint8))
    nib.save(nib.as_closest_canonical(nib.Nifti1Image(labels[..., None], SAGITTAL)), tmp_path / "turned.nii")
    assert np.array_equal(read_regions(tmp_path / "turned.nii", series), labels)
    with pytest.raises(InputError, match="1 for the cerebellum"):
        read_regions(save(tmp_path / "b.nii", 100 * labels), series)
    with pytest.raises(InputError, match="grid differs"):
        read_regions(save(tmp_path / "c.nii", labels[1:]), series)


def test_series_are_paired_with_their_labels_and_other_images_passed_over(tmp_path):
    signal, _ = moving()
    flat = np.ones((24, 20, 1), np.uint8)
    expected = [
        (save(tmp_path / "a.nii", signal), save(tmp_path / "a_dseg.nii.gz", flat)),
        (save(tmp_path / "b_part-mag_dense.nii", np.abs(signal)), save(tmp_path / "b_dseg.nii", flat)),
        (save(tmp_path / "images/c.nii", signal), save(tmp_path / "labels/c.nii.gz", flat)),
    ]
    save(tmp_path / "b_part-phase_dense.nii", np.angle(signal))
    unlabelled = save(tmp_path / "d.nii", signal)
    assert not is_series(save(tmp_path / "d_T1w.nii", np.ones((9, 9, 9), np.uint8)))
    assert find_labelled_series(tmp_path) == expected and magnitude_and_phase(unlabelled) is None
    with pytest.raises(InputError, match="no labelled DENSE series"):
        find_labelled_series(tmp_path / "labels")
