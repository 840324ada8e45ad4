import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from scipy import ndimage

from brainbundles.core.grid import MNI_BOX, Grid, resample, resample_mean


@given(st.integers(0, 1000), st.tuples(*[st.sampled_from([1, 2, 7, 9])] * 3))
def test_resampling_is_trilinear_and_fills_beyond_the_outer_faces(seed, shape):
    rng = np.random.default_rng(seed)
    volume = rng.random(shape)
    affine = from_matvec(np.eye(3) + rng.normal(0, 0.2, (3, 3)), rng.normal(0, 1, 3))
    onto = Grid.centred((9, 8, 7), 1.3, np.divide(shape, 2))
    places = np.moveaxis(onto.moved(np.linalg.inv(affine)).points(), -1, 0)
    inside = np.all((places >= -0.5) & (places <= np.reshape(volume.shape, (3, 1, 1, 1)) - 0.5), axis=0)
    expected = np.where(inside, ndimage.map_coordinates(volume, places, order=1, mode="nearest"), -7)
    np.testing.assert_allclose(resample(volume, affine, onto, fill=-7), expected, atol=1e-5)


def test_a_coarser_voxel_is_the_mean_of_those_that_it_holds():
    volume, grid = np.random.default_rng(0).random((6, 9, 12)), Grid.centred((6, 9, 12), 1.0, (5, 6, 7))
    expected = volume.reshape(2, 3, 3, 3, 4, 3).mean((1, 3, 5))
    np.testing.assert_allclose(resample_mean(volume, grid.affine, grid.coarser(3)), expected, atol=1e-5)


def test_flipping_the_box_mirrors_mni_space():
    points = MNI_BOX.coarser(8).points()
    np.testing.assert_allclose(points[::-1] * (-1, 1, 1), points)
    np.testing.assert_allclose(MNI_BOX.coarser(8).corners, MNI_BOX.corners)


@given(st.integers(0, 1000))
def test_grids_that_share_their_voxels_give_an_exact_copy(seed):
    rng = np.random.default_rng(seed)
    volume = rng.random((7, 8, 9), np.float32)
    affine = from_matvec(np.eye(3) + rng.normal(0, 0.2, (3, 3)), rng.normal(0, 9, 3))
    matrix = from_matvec(rng.permutation(np.diag(rng.choice((-1, 1), 3))), rng.integers(-3, 11, 3))
    expected = ndimage.affine_transform(volume, matrix, output_shape=(9, 6, 12), order=0, mode="grid-constant", cval=-7)
    assert np.array_equal(resample(volume, affine, Grid((9, 6, 12), affine @ matrix), fill=-7), expected)
