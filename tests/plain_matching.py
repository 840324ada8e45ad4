"""Block matching as the paper tells it, a patch at a time: the oracle for the tuned kernels."""

from itertools import permutations, product

import numpy as np


def cubes(volume, centres, size, augment=False):
    """(N, size³), with the turns of one patch after each other."""
    padded, rows = np.pad(volume, size // 2), []
    for x, y, z in np.argwhere(centres):
        cube = padded[x : x + size, y : y + size, z : z + size]
        turns = list(product(permutations(range(3)), product((1, -1), repeat=3)))[: 48 if augment else 1]
        rows += [cube[::a, ::b, ::c].transpose(axes).ravel() for axes, (a, b, c) in turns]
    return np.array(rows, float)


def matches(targets, target_values, atlas, atlas_values, shortlist, count):
    """For each target, the numbers of its best atlas patches, and their SSDs. With no values it is its own middle."""
    order = np.argsort(atlas_values, kind="stable")
    middles = np.argsort(order) if target_values is None else np.searchsorted(atlas_values[order], target_values)
    for target, middle in zip(targets, middles, strict=True):
        start = max(0, min(middle - shortlist // 2, len(order) - shortlist))
        listed = order[start : start + shortlist]
        ssd = np.square(atlas[listed] - target).sum(1)
        best = np.argsort(ssd, kind="stable")[:count]
        yield listed[best], ssd[best]


def overlay(centres, size, patches):
    """The sum of `patches` (N, size³, C) around the `centres`, each under a Gaussian of σ = 1."""
    window = np.exp(-np.square(np.indices((size,) * 3) - size // 2).sum(0) / 2)[..., None]
    sums = np.zeros((*np.add(centres.shape, size - 1), patches[0].shape[-1]))
    for (x, y, z), patch in zip(np.argwhere(centres), patches, strict=True):
        sums[x : x + size, y : y + size, z : z + size] += window * patch.reshape(size, size, size, -1)
    return sums[(slice(size // 2, -(size // 2)),) * 3]
