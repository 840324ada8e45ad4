import numpy as np
import pytest
from scipy import ndimage

from brainbundles.io.read import read_scan

from ....phantom import HEAD_GRID, brain_on, head
from ....variants import dicom, nifti


@pytest.fixture
def read(tmp_path):
    def read_as_head(data, dtype="f4"):
        affine = np.diag([*[HEAD_GRID.spacing[0] * HEAD_GRID.shape[0] / len(data)] * 3, 1])
        return read_scan(nifti(data, affine, tmp_path, "a.nii", dtype))

    return read_as_head


def with_noise(share):
    noise = np.random.default_rng(0).normal(0, share * 800, (2, *HEAD_GRID.shape))
    return np.hypot(head() + noise[0], noise[1])


ORDINARY = {
    "head": head,
    "coarse voxels": lambda: head()[::2, ::2, ::2],
    "very noisy": lambda: with_noise(0.3),
    "z-scores": lambda: (head() - head().mean()) / head().std(),
    "the whole range of int16": lambda: head() * (65535 / head().max()) - 32768,
    "a marker for padding": lambda: np.where(head(), head() * (32767 / head().max()), -32768),
    "noisy, shifted and defaced": lambda: (with_noise(0.03) + 1000) * (np.indices(HEAD_GRID.shape)[1] < 135),
    "ringing": lambda: ndimage.shift(brain_on(HEAD_GRID), 0.5),
    "a bright vessel": lambda: np.where(ndimage.binary_dilation(np.indices(HEAD_GRID.shape).std(0) == 0), 4000, head()),
    "noise alone": lambda: np.random.default_rng(0).random(HEAD_GRID.shape),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_scan_is_untouched(name, read):
    data = ORDINARY[name]().astype(np.float32)
    scan = read(data)
    assert scan.notes == () and np.array_equal(scan.data, data)


@pytest.mark.parametrize(("bits", "peak"), [(16, 1.02), (16, 1.9), (8, 1.5)])
def test_overflow_is_undone_exactly(bits, peak, read):
    true = (head() * (peak * 2 ** (bits - 1) / head().max())).astype(f"u{bits // 8}")
    scan = read(true.view(f"i{bits // 8}"), f"i{bits // 8}")
    assert np.array_equal(scan.data, true) and "overflowed" in scan.notes[0]


def test_overflow_in_dicom(tmp_path):
    true = (head()[::2, ::2, ::8] * (40000 / head().max())).astype(np.uint16)
    assert np.array_equal(read_scan(dicom(true.view(np.int16), np.diag([3.0, 3, 12, 1]), tmp_path)).data, true)


@pytest.mark.parametrize(("value", "count", "side"), [(5e3, 200, 1), (1e9, 5, 3), (-700, 9000, 1), (-32768, 20, 2)])
def test_outliers_take_the_values_of_their_neighbours(value, count, side, read):
    wrong = np.zeros(HEAD_GRID.shape, bool)
    wrong[tuple(np.random.default_rng(0).integers(35, 95, (3, count)))] = True
    wrong = ndimage.maximum_filter(wrong, side)
    scan = read(np.where(wrong, np.float32(value), head()))
    assert scan.notes[0].startswith(f"repaired: {wrong.sum():,} voxels")
    assert np.array_equal(scan.data[~wrong], head()[~wrong])
    assert np.median(np.abs(scan.data - head())[wrong]) < 40 and 0 <= scan.data.min() <= scan.data.max() <= head().max()


@pytest.mark.parametrize("form", ["integers", "around zero", "bell-shaped", "defaced and padded"])
def test_the_noise_around_a_uniform_image_is_darkened_and_the_brain_kept(form, read):
    rng, air, brain = np.random.default_rng(0), head() < 100, brain_on(HEAD_GRID) > 80
    noise = rng.normal(0.5, 0.15, air.shape).clip(0, 1) if form == "bell-shaped" else rng.random(air.shape)
    uniform, scale = np.where(air, noise, (head() / 1100).clip(0, 1)), 1 if form == "around zero" else 4095
    if form == "defaced and padded":
        uniform[:, 130:, :40] = uniform[:3] = uniform[-3:] = 0
    scan = read(uniform - 0.5 if form == "around zero" else uniform * scale)
    assert "MP2RAGE" in scan.notes[0]
    assert np.mean(scan.data[head() == 0] < 0.05 * scale) > 0.95
    assert np.mean(np.abs(scan.data / scale - uniform)[brain] < 0.01) > 0.999


@pytest.mark.parametrize(
    ("fluid", "grey", "offset", "is_defaced"),
    [(-1.5, 0.25, 0, False), (-1.5, 0.25, 2, False), (-0.5, 0.5, 2, True), (-1.5, 0, 0, False)],
    ids=["signed", "shifted", "long inversion time, defaced", "grey matter as dark as air"],
)
def test_a_phase_sensitive_inversion_becomes_an_ordinary_t1(fluid, grey, offset, is_defaced, read):
    brain = brain_on(HEAD_GRID)
    inside = ndimage.binary_fill_holes(brain > 20)
    signed = np.where(inside, np.interp(brain, (60, 140, 200), (fluid, grey, 1)), (head() / 800 - 0.15).clip(0))
    stored = signed + offset + np.random.default_rng(0).normal(0, 0.04, signed.shape)
    stored[:, 135:, :40] *= not is_defaced
    scan = read(stored)
    assert len(scan.notes) == 1 and "inversion recovery" in scan.notes[0]
    white = np.median(scan.data[brain > 190])
    assert np.percentile(scan.data[head() == 0], 95) < 0.08 * white and scan.data.min() >= 0
    assert 0.03 * white < np.median(scan.data[inside & (brain < 60)]) < 0.25 * white
    deep = ndimage.minimum_filter(inside, 9)
    assert np.corrcoef(scan.data[deep], signed[deep])[0, 1] > 0.97


def test_echoes_give_their_root_mean_square(read):
    scan = read(head()[::2, ::2, ::2, None] * np.float32([1, 0.97, 0.9, 0.88]))
    np.testing.assert_allclose(scan.data, head()[::2, ::2, ::2] * 0.938789, rtol=1e-5)
    assert scan.notes == ("its 4 echoes were combined as their root mean square",)


@pytest.mark.parametrize("gains", [[1, 1, 1], [1, 1.01, 0.99], [1, 0.3, 0.3], 0.98 ** np.arange(20)], ids=len)
def test_a_time_series_is_no_set_of_echoes(gains, tmp_path, refusal):
    assert "time series" in refusal(nifti(head()[::4, ::4, ::4, None] * gains, np.diag([6, 6, 6, 1]), tmp_path))
