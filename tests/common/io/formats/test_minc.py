from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from brainbundles.io.read import read_volume

SAMPLES = Path(nib.__file__).parent / "tests" / "data"  # Written by the MINC tools.


@pytest.mark.parametrize("name", ["tiny.mnc", "small.mnc", "minc1_1_scale.mnc", "minc2_1_scale.mnc"])
def test_equals_nibabel(name):
    scan, image = read_volume(SAMPLES / name), nib.load(SAMPLES / name)
    np.testing.assert_allclose(scan.data, image.get_fdata(), rtol=1e-6)
    np.testing.assert_array_equal(scan.affine, image.affine)


@pytest.mark.parametrize("name", ["minc1_4d.mnc", "minc2_4d.mnc"])
def test_time_is_the_first_axis(name, refusal):
    assert "time series or other 4D image of 2 volumes" in refusal(SAMPLES / name)
