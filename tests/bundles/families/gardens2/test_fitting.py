import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles.errors import UsageError
from brainbundles.gardens2.fitting import Gardens2, cores
from brainbundles.transforms import HaralickFeatures, Watershedd
from brainbundles.transforms.volume import to_image, volume_of


def slabs(shift=0):
    """The fractions (3, X, Y, Z) of three slabs with soft borders, in a margin of zeros."""
    x = np.arange(30) + shift
    grey, white = ((x - 9.3) / 2).clip(0, 1), ((x - 19.3) / 2).clip(0, 1)
    fractions = np.stack([1 - grey, grey - white, white])[..., None, None] * np.ones((10, 9))
    return np.pad(fractions, ((0, 0), (1, 1), (1, 1), (1, 1))).astype(np.float32)


def inputs(shift=3):
    image = np.tensordot([0.3, 0.7, 1], slabs(), 1).astype(np.float32)
    image *= 1 + np.random.default_rng(0).normal(0, 0.02, image.shape)
    regions = volume_of(Watershedd()({"image": to_image(image, np.eye(4))})["regions"])
    return np.concatenate([image[None], slabs(shift), regions[None]])


@pytest.mark.parametrize("q", [2.0, 1.5])
def test_the_papers_settings_give_equations_4_2_to_4_4(q):
    scan = inputs()
    brain, priors, regions = scan[0] > 0, scan[1:4], scan[4]
    features = np.moveaxis(HaralickFeatures()(scan[:1]), 0, -1).astype(float)
    features /= np.ptp(features[brain], axis=0)
    centroids = []
    for prior in priors:
        own = [number for number in np.unique(regions[brain]) if np.mean(prior[regions == number] > 0.5) > 0.5]
        centroids.append(features[np.isin(regions, own)].mean(0))
    found = Gardens2(fuzziness=q, prior_weight=0.01, refinements=0, weigh_features=False)(torch.from_numpy(scan)[None])
    for x, y, z in np.argwhere(brain)[::37]:
        around = priors[:, x - 1 : x + 2, y - 1 : y + 2, z - 1 : z + 2] ** q
        costs = [
            np.sum((features[x, y, z] - centroids[k]) ** 2) + 0.01 * np.delete(around, k, 0).sum() for k in range(3)
        ]
        weights = np.array(costs) ** (-1 / (q - 1))
        np.testing.assert_allclose(found[0, :, x, y, z], weights / weights.sum(), atol=1e-3)
    assert not found[0][:, ~brain].any()


def test_refined_centroids_bring_misaligned_priors_nearer_to_the_true_fractions():
    scan, errors = inputs(shift=4), []
    for refinements in (0, 6):
        network = Gardens2(prior_weight=0.001, refinements=refinements)
        network.relevance[:] = torch.eye(15)[HaralickFeatures.names.index("intensity")]
        errors.append(np.std(network(torch.from_numpy(scan)[None])[0].numpy() - slabs()))
    assert errors[1] < 0.7 * errors[0] < 0.5 * np.std(scan[1:4] - slabs())


def test_a_tissue_that_the_priors_lack_leaves_memberships_that_sum_to_one():
    scan = inputs()
    scan[1] = 0
    found = Gardens2()(torch.from_numpy(scan)[None])[0]
    np.testing.assert_allclose(found.sum(0), scan[0] > 0, atol=1e-5)


def test_cores_are_each_tissue_eroded_by_a_cube():
    labels = ndimage.zoom(np.random.default_rng(0).integers(4, size=(4, 5, 6)), 4, order=0)
    brain = labels < 3
    expected = [ndimage.binary_erosion(labels == tissue, np.ones((3, 3, 3)))[brain] for tissue in range(3)]
    assert np.array_equal(cores(labels[brain], brain), expected)


def test_regions_cover_every_part_of_the_brain_and_keep_to_an_edge():
    image = np.zeros((24, 12, 12), np.float32)
    image[1:10, 1:-1, 1:-1], image[10:19, 1:-1, 1:-1], image[22, 5, 5] = 1, 2, 1
    regions = volume_of(Watershedd()({"image": to_image(image, np.eye(4))})["regions"])
    assert np.array_equal(regions > 0, image > 0)
    assert not set(regions[:9].ravel()) & set(regions[11:].ravel()) - {0}


@pytest.mark.parametrize("settings", [{"fuzziness": 1}, {"prior_weight": -1}, {"refinements": -1}])
def test_wrong_settings_are_refused(settings):
    with pytest.raises(UsageError, match=next(iter(settings))):
        Gardens2(**settings)
