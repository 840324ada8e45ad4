import numpy as np
import pytest
from nibabel import Nifti1Image

from brainbundles.dense.frames import from_frame, header_frame, in_frame, is_oriented, labelled_frame
from brainbundles.dense.series import Series, equalise

from ....dense_phantom import FREQUENCY, simulated


def standard_box(signal, labels, affine):
    series = Series.from_signal("a", np.ascontiguousarray(signal), affine, FREQUENCY)
    frame = labelled_frame(series, labels.reshape(series.magnitude.shape))
    return in_frame(series.images(), frame, (64, 64), 2.0).numpy()


@pytest.mark.parametrize("order", [[[1, -1], [0, 1], [2, 1]], [[2, 1], [1, -1], [0, 1]], [[0, -1], [1, 1], [2, 1]]])
def test_the_standard_frame_is_the_same_however_a_series_is_stored_and_without_its_header(order):
    made = simulated()
    expected = standard_box(made.signal, made.labels, made.affine)
    signal, labels = (
        Nifti1Image(each, made.affine).as_reoriented(order) for each in (made.signal, made.labels[..., None])
    )
    for affine in (signal.affine, np.diag([1.5, 1.5, 1.5, 1])[[1, 0, 2, 3] if order[2][0] == 0 else slice(None)]):
        np.testing.assert_allclose(
            standard_box(signal.dataobj, np.asarray(labels.dataobj), affine), expected, atol=1e-3
        )


def test_a_header_gives_the_upright_frame_only_for_a_sagittal_slice_of_a_heads_size():
    made = simulated()
    turned = Series.from_signal("a", made.signal, made.affine[[0, 2, 1, 3]], FREQUENCY)
    np.testing.assert_allclose(header_frame(turned)[:2, :2], [[0, 1 / 1.5], [1 / 1.5, 0]], atol=1e-9)
    tiny = Series.from_signal("a", made.signal, np.diag([0.01, 0.01, 1, 1]), FREQUENCY)
    assert is_oriented(turned) and not is_oriented(tiny)
    np.testing.assert_allclose(header_frame(tiny)[:2, :2], np.eye(2) * 132 / 256)


def test_labels_come_back_from_the_box():
    made = simulated()
    frame = labelled_frame(made.series(), made.labels)
    box = in_frame((made.labels == 1)[None], frame, (256, 256), 0.5)
    assert np.array_equal(from_frame(box, frame, made.labels.shape)[0] > 0.5, made.labels == 1)


def test_equalisation_spreads_the_head_whatever_the_gain_and_the_air_around_it():
    magnitude = simulated(snr=np.inf).series().magnitude
    equalised = equalise(magnitude)
    np.testing.assert_allclose(equalise(np.pad(1e-6 * magnitude, 60))[60:-60, 60:-60], equalised, atol=1e-3)
    np.testing.assert_allclose(np.percentile(equalised[magnitude > 0.2], (25, 50, 75)), (0.25, 0.5, 0.75), atol=0.12)
