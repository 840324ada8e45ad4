from importlib import import_module

import numpy as np
import pytest
from scipy import ndimage

from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts

with bundle_scripts(find_bundle("dense_atlas")):
    registration = import_module("scripts.registration")
    kernels = import_module("scripts.elastic_kernels")

SIDE = 64
PIXELS = np.indices((SIDE, SIDE)).astype(np.float32)
TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, SIDE)), 3).astype(np.float32)
TEMPLATE = 128 + 60 * TEXTURE / TEXTURE.std()
EVERYWHERE = np.ones((SIDE, SIDE), np.float32)


def areas(u):
    """Of the four corners of each cell."""
    moved = u + np.moveaxis(PIXELS, 0, -1)
    down, across = np.diff(moved, axis=0), np.diff(moved, axis=1)
    pairs = [(one, other) for one in (down[:, 1:], down[:, :-1]) for other in (across[1:], across[:-1])]
    return np.stack([np.linalg.det(np.stack(pair, -1)) for pair in pairs])


@pytest.mark.parametrize("hyperelastic", [True, False])
def test_a_known_warp_is_recovered_without_folding(hyperelastic):
    envelope = np.prod(np.sin(np.pi * PIXELS / (SIDE - 1)), 0)
    truth = 4 * envelope * np.stack([np.sin(PIXELS[1] / 9), np.cos(PIXELS[0] / 9)])
    reference = ndimage.map_coordinates(TEMPLATE, PIXELS + truth, mode="nearest")
    u = registration.Registration(50, hyperelastic, (16, 32, 64), (8, 8, 8))(TEMPLATE, reference, EVERYWHERE, np.eye(3))
    errors = np.linalg.norm(np.moveaxis(u, -1, 0) - truth, axis=0)
    assert errors.mean() < 0.25 and errors.max() < 1.2 and areas(u).min() > 0


def test_only_the_elastic_model_folds_when_the_images_do_not_match():
    arguments = (TEMPLATE, np.ascontiguousarray(TEMPLATE.T), EVERYWHERE, np.eye(3))
    hyper, linear = (registration.Registration(20, kind, (32, 64), (10, 10))(*arguments) for kind in (True, False))
    assert areas(hyper).min() > 0 > areas(linear).min()


def test_a_known_affine_is_recovered():
    truth = np.array([[1.06, 0.05, 0.06], [-0.07, 0.96, -0.04], [0, 0, 1]])
    reference = registration.warped(TEMPLATE, truth, np.zeros((SIDE, SIDE, 2), np.float32))[..., 0]
    np.testing.assert_allclose(registration.register_affine(TEMPLATE, reference, EVERYWHERE)[0], truth, atol=0.008)


@pytest.mark.parametrize("hyperelastic", [True, False])
def test_the_regularisers_derivatives_agree_with_its_differences(hyperelastic):
    def evaluate(u):
        gradient, corners = np.empty((8, 8, 2), np.float32), np.empty((7, 7, 4, 4), np.float32)
        return kernels.regulariser(np.float32(u), hyperelastic, gradient, corners), gradient, corners

    u, direction = np.random.default_rng(1).uniform(-0.2, 0.2, (2, 8, 8, 2)).astype(np.float32)
    (_, gradient, corners), ahead, behind = (evaluate(u + step * direction) for step in (0, 0.01, -0.01))
    assert (ahead[0] - behind[0]) / 0.02 == pytest.approx(np.vdot(gradient, direction), rel=0.01)
    # Gauss-Newton leaves out the curvature of the area itself, which a motion along one axis does not have.
    direction[..., 1] = 0
    change = (evaluate(u + 0.01 * direction)[1] - evaluate(u - 0.01 * direction)[1]) / 0.02
    product = kernels.hessian_times(direction, np.zeros_like(u), corners)
    np.testing.assert_allclose(product[..., 0], change[..., 0], rtol=0.01, atol=0.002)
