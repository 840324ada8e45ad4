from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mahotas.features import texture
from monai.data import MetaTensor
from monai.transforms import Compose, Lambdad

from brainbundles.errors import UsageError
from brainbundles.transforms import HaralickFeatures

from ...tissue_phantom import threads


def plain_features(cube, greys, levels):
    """The 15 features of one window, from their definitions and a whole co-occurrence matrix."""
    p = np.zeros((levels, levels))
    for at, step in product(np.ndindex(cube.shape), product((-1, 0, 1), repeat=3)):
        other = tuple(a + s for a, s in zip(at, step, strict=True))
        if any(step) and all(0 <= each < len(cube) for each in other):
            p[greys[at], greys[other]] += 1
    p /= p.sum()
    i, j = np.indices(p.shape)
    mean = (i * p).sum()
    variance, dissimilarity = ((i - mean) ** 2 * p).sum(), (abs(i - j) * p).sum()
    return [
        (p**2).sum(),
        -(p[p > 0] * np.log2(p[p > 0])).sum(),
        ((i - mean) * (j - mean) * p).sum() / variance if variance else 1,
        ((i - j) ** 2 * p).sum(),
        (p / (1 + (i - j) ** 2)).sum(),
        variance,
        ((i + j) * p).sum(),
        dissimilarity,
        ((i + j - 2 * mean) ** 3 * p).sum(),
        ((i + j - 2 * mean) ** 2 * p).sum(),
        p.max(),
        ((abs(i - j) - dissimilarity) ** 2 * p).sum(),
        cube.ravel()[cube.size // 2],
        cube.mean(),
        cube.var(),
    ]


@given(
    st.tuples(*[st.integers(1, 6)] * 3),
    st.sampled_from([3, 5, 7]),
    st.sampled_from([2, 5, 16, 256]),
    st.sampled_from([1, 2, 4, 1000]),
    st.sampled_from([None, (-3, 1), (0, 500)]),
    st.integers(0, 999),
)
def test_the_features_equal_their_definitions(shape, window, levels, distinct, value_range, seed):
    rng = np.random.default_rng(seed)
    volume = rng.integers(distinct, size=shape) - 1
    low, high = value_range or (volume.min(), volume.max())
    greys = ((volume - low) * levels // max(high - low, 1)).clip(0, levels - 1)
    found = HaralickFeatures(window, levels, value_range)(volume[None])
    volume, greys = (np.pad(each, window // 2, mode="edge") for each in (volume, greys))
    for at in [(0, 0, 0), *rng.integers(shape, size=(2, 3))]:
        cube = tuple(slice(each, each + window) for each in at)
        expected = plain_features(volume[cube], greys[cube], levels)
        np.testing.assert_allclose(found[:, at[0], at[1], at[2]], expected, rtol=1e-5, atol=1e-5)


@given(st.sampled_from([3, 5]), st.integers(2, 16), st.integers(0, 999))
def test_nine_features_equal_those_of_mahotas_for_the_sum_of_its_13_matrices(window, distinct, seed):
    cube = np.random.default_rng(seed).integers(distinct, size=(window,) * 3).astype(np.uint8)
    matrix = sum(texture.cooccurence(cube, way, np.zeros((16, 16), np.int32)) for way in range(13))
    theirs = texture.haralick_features([matrix], use_x_minus_y_variance=True)[0]
    ours = HaralickFeatures(window, 16, (0, 16))(cube[None])[:, window // 2, window // 2, window // 2]
    names = "energy contrast correlation variance homogeneity sum_average cluster_tendency entropy difference_variance"
    chosen = [HaralickFeatures.names.index(name) for name in names.split()]
    np.testing.assert_allclose(ours[chosen], theirs[[0, 1, 2, 3, 4, 5, 6, 8, 9]], rtol=1e-5, atol=1e-6)


def test_it_works_in_a_compose_on_each_channel_and_keeps_the_affine():
    image = MetaTensor(torch.arange(240).reshape(2, 4, 5, 6) % 7 * 9, affine=torch.diag(torch.tensor([2.0, 3, 4, 1])))
    found = Compose([Lambdad("image", HaralickFeatures())])({"image": image})["image"]
    assert found.shape == (30, 4, 5, 6) and found.dtype == torch.float32 and found.affine.equal(image.affine)
    second = HaralickFeatures()(image.numpy()[1:])
    assert isinstance(second, np.ndarray) and np.array_equal(found[15:].numpy(), second)


def test_a_mask_two_threads_and_the_order_in_memory_change_no_bit():
    volume = np.random.default_rng(0).random((50, 40, 45), np.float32)
    with threads(1):
        whole = HaralickFeatures()(volume[None])
    with threads(2):
        part = HaralickFeatures().within(np.asfortranarray(volume), np.asfortranarray(volume > 0.2))
    assert np.array_equal(part, whole[:, volume > 0.2])


@pytest.mark.parametrize(
    ("settings", "image", "cause"),
    [
        ({"window": 4}, None, "odd number"),
        ({"levels": 257}, None, "from 2 to 256"),
        ({"value_range": (1, 1)}, None, "a lower and a higher"),
        ({}, np.ones((4, 4, 4)), r"\(C, X, Y, Z\)"),
        ({}, np.full((1, 4, 4, 4), np.nan), "finite"),
    ],
)
def test_wrong_settings_and_images_are_refused(settings, image, cause):
    with pytest.raises(UsageError, match=cause):
        HaralickFeatures(**settings)(image)
