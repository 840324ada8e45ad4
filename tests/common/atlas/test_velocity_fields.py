import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from brainbundles.atlas.points import sample_at
from brainbundles.atlas.sparse_priors import priors_at
from brainbundles.atlas.velocity_fields import (
    box_points,
    exponentiate,
    jacobian_determinants,
    roughness,
    sample,
    sample_voxels,
)
from brainbundles.evidence.likelihood import prior_pyramid, total_log_evidence
from brainbundles.training.artefacts import random_displacement

SHAPE = (20, 24, 20)
CENTRED = box_points(SHAPE) - torch.tensor([79.5, 95.5, 79.5])
seeds = st.integers(0, 2**32 - 1)


def draw(rng, *shape):
    return torch.from_numpy(rng.random(shape, np.float32))


def sparse_and_dense(rng, shape, classes):
    dense = draw(rng, *shape, classes) * (draw(rng, *shape, classes) > 0.4) + torch.eye(classes)[0] * 0.01
    dense /= dense.sum(-1, keepdim=True)
    values, channels = dense.sort(-1, descending=True)
    return torch.cat([channels, values], -1).numpy(), dense


def plain(volume, positions):
    return sample_at(volume.movedim(-1, 0), positions[None, None], padding="border")[:, 0, 0].T


@given(seeds, st.sampled_from([1, 3]))
def test_samples_and_their_gradients_are_those_of_grid_sample(seed, channels):
    rng = np.random.default_rng(seed)
    volume = draw(rng, *rng.integers(2, 6, 3), channels).requires_grad_()
    positions, weights = (7 * draw(rng, 40, 3) - 1).requires_grad_(), draw(rng, 40, channels)
    ours, theirs = sample_voxels(volume, positions), plain(volume, positions)
    torch.testing.assert_close(ours, theirs)
    gradients = [torch.autograd.grad((each * weights).sum(), (volume, positions)) for each in (ours, theirs)]
    torch.testing.assert_close(*gradients)


def test_a_linear_velocity_gives_the_matrix_exponential_and_its_determinant():
    matrix = np.array([[-0.2, 0.15, 0], [-0.1, 0.1, 0.05], [0, 0.1, -0.1]], np.float32)
    displacement, inner = exponentiate(CENTRED @ torch.from_numpy(matrix).T), (slice(5, -5),) * 3
    expected = CENTRED @ torch.from_numpy(linalg.expm(matrix) - np.eye(3)).float().T
    torch.testing.assert_close(displacement[inner], expected[inner], atol=0.1, rtol=0)
    determinants = jacobian_determinants(displacement, box_points(SHAPE)[inner].reshape(-1, 3))
    np.testing.assert_allclose(determinants, np.exp(np.trace(matrix)), atol=0.005)
    assert roughness(CENTRED @ torch.from_numpy(matrix).T) == pytest.approx(np.mean(matrix**2), rel=1e-4)


def test_a_field_that_folds_as_a_displacement_does_not_as_a_velocity_and_is_undone_by_its_negative():
    velocity = random_displacement(np.random.default_rng(0), (40, 48, 40), 6, 9.0)
    points = box_points(SHAPE)[4:-4, 4:-4, 4:-4].reshape(-1, 3)
    assert (
        jacobian_determinants(velocity, points).min() < 0 < jacobian_determinants(exponentiate(velocity), points).min()
    )
    there = points + sample(exponentiate(velocity), points)
    back = there + sample(exponentiate(-velocity), there)
    assert (back - points).norm(dim=-1).mean() < 0.05 * (there - points).norm(dim=-1).mean()


@given(seeds)
def test_sparse_priors_are_interpolated_and_merged_like_dense_ones(seed):
    rng = np.random.default_rng(seed)
    (sparse, dense), lookup = sparse_and_dense(rng, (4, 3, 5), 5), rng.integers(4, size=5)
    points = 200 * draw(rng, 30, 3) - 10
    channels, shares = torch.from_numpy(priors_at(sparse, points, lookup, 4)).chunk(2, -1)
    expected = torch.stack([sample(dense[..., lookup == c].sum(-1, keepdim=True), points)[:, 0] for c in range(4)], -1)
    torch.testing.assert_close(torch.zeros(30, 4).scatter_add(1, channels.long(), shares), expected)
    assert (shares.diff() <= 0).all()


def test_the_pyramid_holds_means():
    sparse, dense = sparse_and_dense(np.random.default_rng(0), (8, 8, 8), 3)
    channels, shares = np.split(prior_pyramid(sparse, range(3))[8][0, 0, 0], 2)
    np.testing.assert_allclose(np.bincount(channels.astype(int), shares), dense.mean((0, 1, 2)), atol=1e-5)


@given(seeds)
def test_the_evidence_and_its_gradients_are_those_of_the_dense_formula(seed):
    rng = np.random.default_rng(seed)
    (sparse, dense), rows = sparse_and_dense(rng, (4, 3, 5), 3), torch.from_numpy(rng.integers(6, size=30)).int()
    points, table = (200 * draw(rng, 30, 3) - 10).requires_grad_(), draw(rng, 6, 3).requires_grad_()
    ours = total_log_evidence(sparse, points, rows, table, 0.01)
    theirs = ((sample(dense, points) + 0.01) * table[rows]).sum(1).log().sum()
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-5)
    torch.testing.assert_close(
        *(torch.autograd.grad(each, (points, table)) for each in (ours, theirs)), atol=1e-4, rtol=1e-4
    )
