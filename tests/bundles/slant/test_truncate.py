from importlib import import_module

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.transforms.volume import to_image, volume_of


def test_the_brains_5th_to_95th_percentile_span_0_to_1_and_it_stays_apart_from_its_surroundings():
    brain = np.r_[np.zeros(500), np.arange(100, 201)].astype(np.float32).reshape(-1, 1, 1)
    with open_bundle("slant"):
        truncate = import_module("scripts.truncate").TruncateIntensityd()
    image = volume_of(truncate({"image": to_image(brain, np.eye(4))})["image"]).ravel()
    np.testing.assert_allclose(image[500:], np.interp(np.arange(101), [5, 95], [0, 1]), atol=1.1e-3)
    assert image[500:].all() and not image[:500].any()
