import numpy as np

from brainbundles.bundle import open_bundle

from ...tissue_phantom import brain


def test_the_peaks_of_the_histogram_are_the_tissues():
    with open_bundle("gab"):
        from scripts.peaks import class_means
    np.testing.assert_allclose(class_means(brain() / 1000), [0.3, 0.65, 1], atol=0.01)
