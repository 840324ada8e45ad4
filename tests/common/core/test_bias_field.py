import numpy as np

from brainbundles.core.bias_field import fit_bias

from ...tissue_phantom import GRID, brain, tissues


def test_a_strong_field_is_removed_and_a_weak_one_left():
    x, y, z = np.moveaxis(GRID.points(), -1, 0) / 80
    field, inside = np.exp(0.35 * x - 0.3 * y**2 + 0.2 * z).astype(np.float32), tissues() > 0
    left = np.log(fit_bias(brain() * field, 2, 0.07) / field)[inside]
    assert left.std() < 0.3 * np.log(field[inside]).std()
    assert np.log(fit_bias(brain() * field**0.2, 2, 0.07)[inside]).std() < 1e-5
