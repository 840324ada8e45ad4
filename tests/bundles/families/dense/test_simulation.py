import numpy as np
import pytest
from scipy import ndimage

from brainbundles.dense.anatomy import read_anatomy
from brainbundles.dense.regions import measure
from brainbundles.errors import InputError, UsageError

from ....dense_phantom import save, simulated


@pytest.mark.parametrize("frequency", [0.3, 2.0])
def test_the_signal_holds_the_true_motion_wrapped_or_not(frequency):
    made = simulated(gates=30, directions=2, motion=0.5, flow=0, snr=np.inf, encoding_frequency=frequency)
    assert made.peak.max() == pytest.approx(0.5) and made.signal.shape == (132, 120, 1, 30, 2)
    for index, found in enumerate(measure(made.series(), made.labels).values(), 1):
        assert found.peak_displacement_um == pytest.approx(1000 * made.peak[made.labels == index].mean(), rel=0.01)


def test_tissue_moves_smoothly_across_the_outlines_while_csf_wraps_and_the_signal_fades():
    made = simulated(contrast="flat", gates=30, snr=np.inf)
    assert np.abs(ndimage.laplace(made.peak)[1:-1, 1:-1]).max() < 0.005
    assert made.series().peak.max() > 0.5 / made.encoding_frequency > made.peak.max()
    assert np.abs(made.signal[..., -1, :]).sum() < 0.8 * np.abs(made.signal[..., 0, :]).sum()


def test_tonsils_descend_and_leave_the_brain_stem_alone():
    usual, chiari = simulated().labels, simulated(descent=12).labels
    lowest = [np.nonzero(labels == 1)[1].min() * 1.5 for labels in (usual, chiari)]
    assert 6 < lowest[0] - lowest[1] < 14
    assert np.count_nonzero((usual == 2) != (chiari == 2)) < 0.03 * np.count_nonzero(usual == 2)


def test_what_cannot_be_simulated_is_refused(tmp_path):
    with pytest.raises(InputError, match="lacks the brain stem"):
        read_anatomy(save(tmp_path / "a.nii", np.ones((9, 9, 9), np.uint8)))
    for changes in ({"contrast": "ct"}, {"offset": 6}):
        with pytest.raises(UsageError, match=next(iter(changes))):
            simulated(**changes)
