from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from brainbundles.evaluation.statistics import compare, describe


def test_description():
    assert astuple(describe([4, 1, 3, 2, 10])) == pytest.approx((5, 4, 12.5**0.5, 1, 2, 3, 4, 10, 2))
    assert describe([0.5]).sd is None


def test_friedman_on_a_worked_example():
    # The rank sums are 5, 8 and 11, so χ² = 12 / (4·3·4) · (25 + 64 + 121) − 3·4·4 = 4.5, and W = χ² / (4·2).
    friedman = compare({"a": [1, 1, 1, 2], "b": [2, 2, 3, 1], "c": [3, 3, 2, 3]}).friedman
    assert astuple(friedman) == pytest.approx((4.5, 2, np.exp(-2.25), 0.5625, None))


def test_friedman_corrects_for_ties_as_scipy_does():
    table = np.random.default_rng(1).integers(0, 3, (3, 6)) + np.array([[0], [1], [1]])
    friedman = compare(dict(zip("abc", table, strict=True))).friedman
    assert (friedman.chi_square, friedman.p) == pytest.approx(tuple(stats.friedmanchisquare(*table)))


def test_wilcoxon_bonferroni_and_cohen_on_a_worked_example():
    a = np.array([10, 20, 30, 40, 50, 60])
    b, c = a - [1, 2, 3, 4, 5, 6], a - [-0.5, 7, 9, 11, 13, 15]
    ab, ac, bc = compare({"a": a, "b": b, "c": c}).pairs
    assert [(pair.first, pair.second) for pair in (ab, ac, bc)] == [("a", "b"), ("a", "c"), ("b", "c")]
    # Of the 64 ways to sign six ranks, 2 are as extreme as no negative rank, and 4 as the smallest alone.
    assert (ab.p, ab.p_bonferroni, ac.p, ac.p_bonferroni) == pytest.approx((2 / 64, 6 / 64, 4 / 64, 12 / 64))
    assert (ab.mean_difference, ab.cohens_d) == pytest.approx((3.5, 3.5 / ((350 + 283.5) / 2) ** 0.5))


def test_intervals_are_repeatable_and_as_wide_as_theory_says():
    first, second = np.random.default_rng(2).normal([[0.5], [0]], 1, (2, 200))
    comparison = compare({"a": first, "b": second})
    assert comparison == compare({"a": first, "b": second})
    d = comparison.pairs[0].cohens_d
    error = np.sqrt(2 / 200 + d**2 / 800)
    assert comparison.pairs[0].cohens_d_interval == pytest.approx((d - 1.96 * error, d + 1.96 * error), abs=0.03)
    low, high = comparison.friedman.kendalls_w_interval
    assert 0 <= low < comparison.friedman.kendalls_w < high < 0.5


def test_methods_that_differ_only_by_rounding_do_not_differ():
    comparison = compare({"a": [0.3] * 6, "b": [0.1 + 0.2] * 6})
    assert (comparison.friedman.p, comparison.friedman.kendalls_w) == (1, 0)
    assert (comparison.pairs[0].p_bonferroni, comparison.pairs[0].cohens_d) == (1, None)


@pytest.mark.parametrize("scores", [{"a": [1, 2]}, {"a": [1], "b": [2]}, {"a": [1, 2], "b": [1, 2, 3]}])
def test_too_little_to_compare(scores):
    with pytest.raises(ValueError, match="same two or more scans"):
        compare(scores)
