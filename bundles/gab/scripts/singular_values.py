"""The paper's four ways to collapse a patch into one number (section 2.2). Each is fitted to the atlas's patches."""

from collections.abc import Callable

import numpy as np

from brainbundles.matching.block_matching import Patches, SingularValue
from brainbundles.self_organising.maps import SelfOrganisingMap


def by_som(atlas: Patches) -> SingularValue:
    locate = SelfOrganisingMap(atlas.width).fit(atlas.sample(2**16)).locator()
    return lambda rows, _: locate(rows) / SelfOrganisingMap.length


def by_pca(atlas: Patches) -> SingularValue:
    sample = atlas.sample(2**15)
    centred = sample - sample.mean(0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return _projection((1000 * axis * (-1 if axis.sum() < 0 else 1)).round())


def by_mean(atlas: Patches) -> SingularValue:
    return _projection(np.ones(atlas.width))


def at_random(atlas: Patches) -> SingularValue:
    return lambda rows, numbers: np.random.default_rng([int(numbers[0]), int(np.abs(rows[0]).sum())]).random(len(rows))


def _projection(axis: np.ndarray) -> SingularValue:
    """In integers, so that no order of summing can change the result."""
    weights = axis.astype(np.int32)
    return lambda rows, _: 0.5 + np.einsum("nv,v->n", rows, weights) / 2.0**32


SINGULAR_VALUES: dict[str, Callable[[Patches], SingularValue]] = {
    "som": by_som,
    "pca": by_pca,
    "mean": by_mean,
    "random": at_random,
}
