import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from brainbundles.atlas.registration import icbm152, register
from brainbundles.core.grid import MNI_BOX, Grid, resample

BOX = MNI_BOX.coarser(2)


def posed(angles, zoom=(1, 1, 1), shear=0.0):
    linear = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() @ (np.diag(zoom) + shear * np.eye(3, k=1))
    to_world = from_matvec(linear, (200, -35, 60))
    grid = Grid.centred((116, 116, 116), 2.0, apply_affine(to_world, (0, -17, 9)))
    return 731 * resample(icbm152(), to_world @ BOX.affine, grid), grid.affine, to_world


def worst_error(found, true):
    return np.linalg.norm(apply_affine(found - true, BOX.points()[icbm152() > 0.3]), axis=1).max()


@pytest.mark.parametrize(
    ("angles", "zoom", "shear"),
    [((0, 0, 0), (1, 1, 1), 0), ((18, -9, 12), (0.85, 0.95, 0.8), 0.04), ((-42, 5, -20), (1.05, 0.9, 0.9), -0.03)],
)
def test_a_known_affine_is_recovered(angles, zoom, shear):
    brain, affine, to_world = posed(angles, zoom, shear)
    alignment = register(brain, affine)
    assert worst_error(alignment.to_world, to_world) < 0.7
    assert alignment.correlation > 0.99


@pytest.mark.parametrize(("angles", "degrees"), [((90, 0, 0), 90), ((0, 0, 180), 180), ((90, 0, 90), 120)])
def test_confused_axes_are_found_and_measured(angles, degrees):
    brain, affine, to_world = posed(angles)
    alignment = register(brain, affine)
    assert worst_error(alignment.to_world, to_world) < 0.7
    assert alignment.rotation == pytest.approx(degrees, abs=1)


def test_a_brain_that_leaves_the_image_is_not_squeezed_into_it():
    brain, affine, to_world = posed((0, 0, 0))
    assert worst_error(register(brain[:, :, :82], affine).to_world, to_world) < 3
