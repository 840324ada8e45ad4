import numpy as np
import pytest

from brainbundles.core.grid import MNI_BOX
from brainbundles.transforms import NormaliseIntensityd
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.volume import to_image, volume_of

from ...phantom import head, template


def test_a_gain_and_a_strong_bias_field_are_removed():
    x, y, z = np.moveaxis(MNI_BOX.points(), -1, 0) / 80
    biased = (template() * 37 * np.exp(0.3 * x - 0.2 * z**2 + 0.2 * x * y)).astype(np.float32)
    clean, mended = (
        volume_of(NormaliseIntensityd()({"image": to_image(each, MNI_BOX.affine)})["image"])
        for each in (template(), biased)
    )
    brain = template() > 50
    assert np.percentile(np.abs(mended[brain] / clean[brain] - 1), 95) < 0.03
    assert np.median(clean[template() > 190]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data - 1024,
        lambda data: data + 500,
        lambda data: np.where(data > 0, data, -32768),
        lambda data: np.where(data > 0, data - 400, 0) - 0.5 * (data == 400),
    ],
    ids=["negative", "offset", "padding value", "standardised within a mask"],
)
def test_the_background_comes_back_to_zero(change):
    data = head().astype(np.float32)
    result = zero_background(change(data).astype(np.float32))
    np.testing.assert_array_equal(result > 0, data > 0)
    assert np.abs(result - data).max() < 0.02 * data.max()
