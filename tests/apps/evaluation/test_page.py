import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainbundles.evaluation.page import box_plots
from brainbundles.evaluation.statistics import describe
from brainbundles.evaluation.summary import MetricSummary


def plot(values):
    scans = {str(i): value for i, value in enumerate(values)}
    ticks, boxes = box_plots(MetricSummary({"a": describe(values)}, None, {"a": scans}))
    return ticks, boxes["a"]


def test_whiskers_stop_short_of_an_outlier():
    ticks, box = plot([1, 2, 3, 4, 20])
    assert ticks == {"0": 0, "5": 25, "10": 50, "15": 75, "20": 100}
    assert (box.whiskers, box.quartiles, box.points[-1]) == ((5, 20), (10, 15, 20), (100, "4", 20))


def test_a_large_cohort_shows_only_its_outliers():
    assert [scan for _, scan, _ in plot([0.1] + [0.8, 0.9] * 200)[1].points] == ["0"]


@given(st.lists(st.floats(0, 300) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=8))
def test_every_point_lies_on_the_axis_at_its_value(values):
    ticks, box = plot(values)
    low, *_, high = map(float, ticks)
    for place, _, value in box.points:
        assert 0 <= place <= 100
        assert place == pytest.approx(100 * (value - low) / (high - low), abs=0.01)
