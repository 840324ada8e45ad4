from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist

from brainbundles.core.overlap import dice_by_label
from brainbundles.evaluation.metrics import distances_by_label, rmse

SPACING = np.diag([0.5, 1.0, 3.0, 1.0])
label_maps = arrays(np.uint8, (4, 5, 6), elements=st.integers(0, 3))


def block(*sides, label=1):
    volume = np.zeros((24, 24, 24), np.int32)
    volume[sides] = label
    return volume


@pytest.mark.parametrize("label", [1, 614_454_277])
@pytest.mark.parametrize(("axis", "millimetres"), [(0, 1.0), (1, 2.0), (2, 6.0)])
def test_a_shifted_cube(axis, millimetres, label):
    cube = block(*np.s_[4:12, 4:12, 4:12], label=label)
    moved = np.roll(cube, 2, axis)
    assert dice_by_label(moved, cube, [label]) == {label: 0.75}
    distances = distances_by_label(moved, cube, [label], SPACING)[label]
    assert distances.hausdorff == distances.hausdorff95 == millimetres


def test_a_stray_voxel_sets_the_hausdorff_distance_but_not_its_percentile():
    plate = block(*np.s_[0:10, 0:10, 2])
    result = np.roll(plate, 1, 2) + block(0, 0, 22)
    assert astuple(distances_by_label(result, plate, [1], SPACING)[1]) == pytest.approx((60, 3, (200 * 3 + 60) / 201))


def test_a_missed_label_scores_zero_and_one_that_the_reference_lacks_is_left_out():
    result, reference = block(1, 1, 1, label=2), block(1, 1, 1)
    assert dice_by_label(result, reference, [0, 1, 2, 3]) == {1: 0}
    assert distances_by_label(result, reference, [0, 1, 2, 3], SPACING) == {}
    assert dice_by_label(0 * result, 0 * reference, [1]) == {}


@given(label_maps, label_maps)
def test_metrics_equal_their_definitions_on_a_sheared_grid(result, reference):
    affine = np.array([[0, 1.5, 0.4, 90], [-0.7, 0, 0, -20], [0, 0.3, 2, 5], [0, 0, 0, 1]])

    def surface(inside):
        padded = np.pad(inside, 1)
        buried = np.all([np.roll(padded, step, axis) for axis in range(3) for step in (-1, 1)], axis=0)
        return np.argwhere(padded & ~buried) @ affine[:3, :3].T

    dice = dice_by_label(np.asfortranarray(result), reference, [3, 1])
    distances = distances_by_label(result, reference, [3, 1], affine)
    assert dice.keys() == {1, 3} & set(reference.flat)
    assert distances.keys() == dice.keys() & set(result.flat)
    for label, score in dice.items():
        ours, theirs = result == label, reference == label
        assert score == pytest.approx(2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()))
        if label in distances:
            apart = cdist(surface(ours), surface(theirs))
            there, back = apart.min(axis=0), apart.min(axis=1)
            expected = [max(np.percentile(there, q), np.percentile(back, q)) for q in (100, 95)]
            assert astuple(distances[label]) == pytest.approx((*expected, np.r_[there, back].mean()))


def test_distances_agree_with_monai():
    import torch
    from monai.metrics import compute_average_surface_distance, compute_hausdorff_distance

    x, y, z = np.indices((24, 24, 24)) - 12
    result, reference = (x - 2) ** 2 + y**2 + 2 * z**2 < 70, x**2 + 3 * y**2 + (z + 1) ** 2 < 50
    pair = [torch.from_numpy(mask)[None, None] for mask in (result, reference)]
    settings = {"include_background": True, "spacing": [0.5, 1.0, 3.0]}
    expected = (
        compute_hausdorff_distance(*pair, **settings).item(),
        compute_hausdorff_distance(*pair, percentile=95, **settings).item(),
        compute_average_surface_distance(*pair, symmetric=True, **settings).item(),
    )
    ours = distances_by_label(result.astype(int), reference.astype(int), [1], SPACING)[1]
    assert astuple(ours) == pytest.approx(expected, rel=1e-5)


def test_rmse():
    assert rmse(np.array([0.0, 0.5, 1.0, 0.2]), np.array([0.3, 0.1, 1.0, 0.2])) == pytest.approx(0.25)


def test_shapes_are_not_broadcast():
    with pytest.raises(ValueError, match="shape"):
        dice_by_label(np.ones((2, 2, 1), int), np.ones((2, 2, 2), int), [1])
