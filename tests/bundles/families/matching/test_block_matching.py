import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import ndimage

from brainbundles.errors import UsageError
from brainbundles.matching.block_matching import Patches, Search, sort_patches, thinned
from brainbundles.matching.denoising import blurred, denoise, noise_level
from brainbundles.self_organising.maps import SelfOrganisingMap

from .... import plain_matching as plain


def by_sum(rows, _):
    return (rows.sum(1) + 2.0**16) / 2**18


@given(
    seed=st.integers(0, 999),
    size=st.sampled_from([3, 5]),
    levels=st.sampled_from([1, 2, 256]),
    share=st.sampled_from([0.01, 0.2, 1.0]),
    augment=st.booleans(),
    located=st.booleans(),
    shortlist=st.sampled_from([60, 97, 1024]),
    count=st.sampled_from([1, 30, 60]),
)
@example(seed=0, size=5, levels=256, share=1.0, augment=False, located=False, shortlist=1024, count=30)
def test_the_fast_path_picks_the_plain_paths_matches(seed, size, levels, share, augment, located, shortlist, count):
    rng = np.random.default_rng(seed)
    volumes = [
        (rng.integers(levels, size=shape) * (255 // max(levels - 1, 1))).astype("u1")
        for shape in [(6, 5, 7), (13, 14, 12)]
    ]
    masks = [rng.random(volumes[0].shape) < 0.7, rng.random(volumes[1].shape) < share / (10 if augment else 1)]
    masks[1][0, 0, 0] = True
    fast, rows = [], []
    for volume, mask, turned in zip(volumes, masks, (False, augment), strict=True):
        places = rng.integers(-300, 300, (mask.sum(), 3 * located))
        fast.append(sort_patches(Patches(volume, mask, size, turned, places), by_sum))
        rows.append(np.hstack([plain.cubes(volume, mask, size, turned), places.repeat(48 if turned else 1, 0)]))
    # The two number the turns of a patch differently, so the plain rows are put in the fast order.
    ours = fast[1].patches.rows(np.arange(len(rows[1])))[:, : rows[1].shape[1]]
    assert sorted(map(tuple, ours.tolist())) == sorted(map(tuple, rows[1].tolist()))
    expected = list(plain.matches(rows[0], rows[0].sum(1), ours, ours.sum(1), shortlist, count))

    ((chosen, ranks, ssd),) = Search(shortlist, count)(*fast)
    assert sorted(chosen) == list(range(len(expected)))
    for target, found, distances in zip(chosen, fast[1].order[ranks], ssd, strict=True):
        assert sorted(zip(found, distances, strict=True)) == sorted(zip(*expected[target], strict=True))


@pytest.mark.slow
def test_the_product_is_the_same_on_a_processor_without_avx2():
    check = """
import numba, numpy as np
from brainbundles.self_organising.distances import distances_of_four
rows, panels = (np.random.default_rng(0).integers(-999, 999, shape, "i2") for shape in [(4, 6), (1, 3, 16, 2)])
out = np.zeros((4, 16), "i4")
numba.njit(lambda a, b, c, d: distances_of_four(a, 0, b, c, 0, d, 0))(rows, panels, np.zeros((1, 16), "i4"), out)
assert (out == -2 * rows.astype(int) @ panels[0].swapaxes(1, 2).reshape(6, 16)).all()
"""
    subprocess.run([sys.executable, "-c", check], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)


def test_denoising_is_the_plain_mean_in_which_a_patch_weighs_as_its_best_match():
    volume = np.random.default_rng(0).integers(256, size=(12, 11, 13)).astype("u1")
    centres = volume > 20
    patches = Patches(volume, centres, 3)
    som, rows = SelfOrganisingMap(28).fit(patches.sample()), plain.cubes(volume, centres, 3)
    positions, means = som.locator()(patches.rows(np.arange(len(rows)))), []
    for best, ssd in plain.matches(rows, None, rows, np.floor(positions / 4096 * (2.0**32 - 1)), 1024, 30):
        assert ssd[0] == 0
        weights = 1 / np.maximum(ssd, ssd[1])
        means.append(np.stack([weights @ rows[best], np.full(27, weights.sum())], 1))
    sums = plain.overlay(centres, 3, means)
    np.testing.assert_allclose(denoise(volume, patches, som, Search()), sums[..., 0] / sums[..., 1], rtol=1e-4)


def test_the_noise_level_is_not_that_of_the_anatomy():
    rng = np.random.default_rng(0)
    anatomy = 3000 * ndimage.gaussian_filter(rng.normal(size=(40, 40, 40)), 2)
    assert noise_level(anatomy + rng.normal(0, 7, anatomy.shape), anatomy > 0) == pytest.approx(7, rel=0.06)


@pytest.mark.parametrize("settings", [(1024, 0), (1024, 61), (10, 11)])
def test_more_matches_than_a_kernel_holds_are_refused(settings):
    with pytest.raises(UsageError, match="matches must be from 1 to 60"):
        Search(*settings)


@given(st.integers(0, 999), st.integers(1, 4))
def test_thinned_centres_are_a_share_of_a_solid_and_lie_beside_every_voxel(seed, sparsity):
    assert thinned(np.ones((12, 12, 12), bool), sparsity).mean() == pytest.approx(1 / sparsity)
    inside = np.random.default_rng(seed).random((7, 8, 9)) < 0.2
    centres = thinned(inside, sparsity)
    assert not (centres & ~inside).any() and ndimage.maximum_filter(centres, 3)[inside].all()


@given(st.tuples(*[st.integers(1, 9)] * 3), st.sampled_from([0, 0.4, 1.7]), st.integers(1, 3))
def test_the_blur_on_threads_is_scipys_to_the_bit(shape, sigma, threads):
    volume = np.random.default_rng(0).random(shape, np.float32)
    with mock.patch("torch.get_num_threads", return_value=threads):
        assert np.array_equal(blurred(volume, sigma, 3), ndimage.gaussian_filter(volume, sigma, truncate=3))
