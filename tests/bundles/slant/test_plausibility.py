"""The structures' scores, and the doubts that name a structure."""

import numpy as np
import pytest
import torch
from scipy.ndimage import maximum_filter

from brainbundles.bundle import open_bundle
from brainbundles.core.findings import Finding, codes_of, root_causes
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.transforms.volume import to_image

from ...phantom import HEAD_GRID, head, labels_on, template

GRID = MNI_BOX.coarser(2)


@pytest.fixture(scope="module")
def doubts_of():
    with open_bundle("slant") as parser:
        steps = parser.get_parsed_content("postprocessing").transforms
    checks = [step for step in steps if type(step).__name__ in ("CheckUnderLabelsd", "CheckStructuresd")]

    def run(labels, image=None, scores=None, treated_as="T1w"):
        image = template() / 200 if image is None else image
        data = {"pred": to_image(labels, GRID.affine), "image": to_image(image, MNI_BOX.affine)}
        data |= {"scores": scores or {}, "treated_as": treated_as}
        for check in checks:
            data = check(data)
        return root_causes(data["doubts"])

    return run


def ball(grid, centre, millilitres):
    return np.linalg.norm(grid.points() - centre, axis=-1) < np.cbrt(millilitres * 750 / np.pi)


def test_the_atlas_is_plausible(doubts_of):
    assert doubts_of(labels_on(GRID)) == ()


@pytest.mark.parametrize(("lost", "words"), [((55, 56), "where a brain of this size has"), ((48,), "on the right")])
def test_a_lost_structure_is_named(doubts_of, lost, words):
    labels = labels_on(GRID)
    labels[np.isin(labels, lost) & (np.indices(labels.shape).sum(0) % 2 == 0)] = 45
    (doubt,) = doubts_of(labels)
    assert words in doubt and doubt.startswith("Pallidum" if 55 in lost else "Hippocampus")


@pytest.mark.parametrize(
    ("centre", "label", "words"),
    [
        ((-32, 15, 22), 52, "on the left, counted as ventricle"),
        ((35, -55, 30), 0, "on the right, among"),
        ((35, -55, 30), 44, "on the right, among"),
        ((0, 35, 25), 52, "near the midline, counted as ventricle"),
    ],
)
def test_a_cavity_is_found_however_it_is_labelled(doubts_of, centre, label, words):
    labels = np.where(ball(GRID, centre, 60), label, labels_on(GRID))
    doubts = doubts_of(labels, np.where(ball(MNI_BOX, centre, 60), 0.15, template() / 200))
    assert doubts[0].startswith("A cavity of") and words in doubts[0]


def test_a_head_with_a_cavity_is_doubtful(slant):
    result = slant(np.where(ball(HEAD_GRID, (-30, 10, 22), 60), 130, head()), HEAD_GRID.affine)
    assert any("A cavity of" in doubt and "on the left" in doubt for doubt in result.doubts)


def test_a_contrast_that_the_labels_contradict_is_a_doubt(doubts_of):
    assert doubts_of(labels_on(GRID), treated_as="FLAIR") == (
        "Grey and white matter do not differ as they should in a FLAIR scan.",
    )


def test_the_lowest_scores_are_named(doubts_of):
    (doubt,) = doubts_of(labels_on(GRID), scores={"Left Putamen": 0.3, "Insula": 0.9, "Cerebellum": 0.2})
    assert doubt.endswith("for Cerebellum (0.20), Left Putamen (0.30).")


def test_expected_overlaps_are_those_of_truths_drawn_from_the_scores(scripts):
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([0.6, 0.3, 0.2], (60, 60, 60)).astype(np.float32)
    order = rng.random(probabilities.shape).argsort(-1)
    sparse = np.concatenate([order, np.take_along_axis(probabilities, order, -1)], -1, dtype=np.float32)
    shared, sizes = scripts.scores.expected_overlaps(torch.from_numpy(sparse).movedim(-1, 0), 3)
    chosen, truth = probabilities.argmax(-1), (rng.random((60, 60, 60, 1)) > probabilities.cumsum(-1)).sum(-1)
    dice = [2 * np.sum((chosen == c) & (truth == c)) / (np.sum(chosen == c) + np.sum(truth == c)) for c in range(3)]
    np.testing.assert_allclose(shared / sizes, dice, atol=0.01)


def test_noise_lowers_every_score(slant, clean):
    noisy = slant(
        np.abs(head() + np.random.default_rng(0).normal(0, 200, head().shape) * (head() > 0)), HEAD_GRID.affine
    )
    assert {"Left Pallidum", "Right Hippocampus", "Frontal lobe", "Ventricles"} <= clean.scores.keys()
    assert all(0 < noisy.scores[name] <= score <= 1 for name, score in clean.scores.items())
    assert np.mean([*noisy.scores.values()]) < np.mean([*clean.scores.values()]) - 0.03


def test_the_limits_do_not_judge_a_users_own_labels(scripts):
    table = LabelTable((Label(1, "Left Pallidum", "#000000", parcel="Pallidum"),))
    limits = {"Pallidum": {"least": 0.1, "most": 0.4}, "Putamen": {"least": 0.4, "most": 1}}
    check = scripts.plausibility.CheckStructuresd(table, limits, 0.5)
    assert check({"pred": to_image(np.ones((4, 4, 4), np.int16), np.eye(4)), "scores": {}})["doubts"] == ()


@pytest.mark.parametrize(
    ("spacing", "codes", "top", "scale", "brain", "ventricles"),
    [
        (1, [], 99, 1.2, "ok", "ok"),
        (1, ["structure"], 99, 1.2, "doubtful", "doubtful"),
        (7, ["thick_slices", "structure"], 99, 1.2, "ok", "ok"),
        (7, ["thick_slices", "labels"], 99, 1.2, "doubtful", "doubtful"),
        (7, ["thick_slices", "cut"], 66, 1.2, "doubtful", "ok"),
        (7, ["thick_slices", "cut"], 44, 1.2, "doubtful", "doubtful"),
        (7, ["thick_slices"], 99, 0.7, "ok", "doubtful"),
        (10, ["thick_slices"], 99, 1.2, "doubtful", "doubtful"),
    ],
)
def test_totals_outlast_thick_slices_and_a_cut_elsewhere(spacing, codes, top, scale, brain, ventricles):
    with open_bundle("slant") as parser:
        judge = parser.get_parsed_content("postprocessing").transforms[-2]
    doubts, labels = [Finding(code.replace("structure", "labels"), code) for code in codes], labels_on(GRID)[..., :top]
    affine = GRID.affine @ np.diag([scale, scale, scale, 1])
    data = {"pred": to_image(labels, affine), "mask": to_image(maximum_filter(labels > 0, 5), affine)}
    data |= {"doubts": doubts, "structure_doubts": ["structure"], "measures": {"slice_spacing_mm": spacing}}
    data = judge.apply(data)
    assert (data["columns"]["Whole brain (status)"], data["columns"]["Ventricles (status)"]) == (brain, ventricles)
    assert codes_of(data["doubts"]) == codes_of(doubts)
    assert any("ventricles" in doubt for doubt in data["doubts"]) == (spacing > 1 and ventricles == "ok")
