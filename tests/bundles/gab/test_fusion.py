import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.matching.block_matching import Patches, Search

from ... import plain_matching as plain
from ...tissue_phantom import threads

with bundle_scripts(find_bundle("gab")):
    from scripts.fusion import fuse_labels
    from scripts.network import BlockMatcher
    from scripts.singular_values import by_mean

PAPER = {"shortlist": 1024, "matches": 30, "sigma": 1.0, "sparsity": 1}


def blobs(seed, shape=(30, 26, 28)):
    rng = np.random.default_rng(seed)
    labels = np.digitize(ndimage.gaussian_filter(rng.normal(size=shape), 2), [-0.03, 0.03]) + 1
    return (60 * labels + rng.normal(0, 12, shape)).clip(0, 255).astype(np.int16), labels.astype(np.int16)


def stack(target, atlas, channels, *places):
    return torch.from_numpy(np.stack([target, np.ones_like(target), atlas, channels, *places]).astype(np.int16))[None]


@pytest.mark.parametrize("classes", [3, 70])
def test_the_votes_are_the_papers_weighted_mean(classes):
    rng = np.random.default_rng(classes)
    target, atlas = (rng.integers(256, size=shape).astype("u1") for shape in [(7, 6, 8), (15, 14, 16)])
    inside, channels = target > 40, rng.integers(classes + 1, size=atlas.shape).astype(np.int16)
    ours, theirs, labels = (
        plain.cubes(*each, 5) for each in [(target, inside), (atlas, channels > 0), (channels, channels > 0)]
    )
    votes = [
        np.einsum("m,mvc->vc", 1 / (ssd + 1e-6), labels[best][..., None] == np.arange(1, classes + 1))
        for best, ssd in plain.matches(ours, ours.sum(1), theirs, theirs.sum(1), 1024, 30)
    ]
    sums = plain.overlay(inside, 5, votes)[inside]

    patches = Patches(atlas, channels > 0, 5)
    with threads(3):
        found = fuse_labels(Patches(target, inside, 5), patches, channels, by_mean(patches), Search(), 1.0, 1)
    np.testing.assert_allclose(found, sums / sums.sum(1, keepdims=True), atol=1e-5)


@pytest.mark.parametrize("singular_value", ["som", "pca", "mean", "random"])
def test_each_singular_value_segments_and_two_threads_change_no_bit(singular_value):
    target, truth = blobs(0)
    network, inputs = BlockMatcher(singular_value=singular_value, **PAPER), stack(target, *blobs(1))
    with threads(1):
        one = network(inputs)
    with threads(2):
        assert network(inputs).equal(one)
    assert np.mean(one[0, 0].numpy() == truth) > 0.8


def test_augmentation_finds_a_turned_and_mirrored_copy():
    atlas = np.random.default_rng(0).integers(256, size=(9, 9, 9))
    labels = np.random.default_rng(1).integers(1, 4, atlas.shape)
    target, truth = (volume[::-1].transpose(1, 2, 0) for volume in (atlas, labels))
    plainly, augmented = (
        BlockMatcher(augment=on, **PAPER)(stack(target, atlas, labels))[0, 0].numpy() for on in (False, True)
    )
    assert np.mean(augmented == truth) > 0.99 and np.mean(plainly == truth) < 0.5
