import threading
from types import SimpleNamespace

import pytest

from brainbundles.errors import InputError
from brainbundles.label.sampling import LeastSure


class Reader:
    """A model whose confidence in a scan is the number in its file."""

    def __init__(self, work):
        self.name, self.work, self.seen, self.go_on = "reader", work, [], threading.Event()
        (work / "models").mkdir()
        (work / "models/model.pt").write_text("first")

    def current(self):
        return self.work

    def segment(self, scan, bundle):
        self.seen.append(scan.name)
        if scan.name == "slow":
            assert self.go_on.wait(600)
        if not scan.read_text():
            raise InputError(scan, "is blank")
        return SimpleNamespace(measures={"confidence": float(scan.read_text())}, doubts=())


@pytest.fixture
def model(tmp_path):
    return Reader(tmp_path)


def scans_of(folder, **confidences):
    for name, confidence in confidences.items():
        (folder / name).write_text(str(confidence))
    return {name: folder / name for name in confidences}


def test_scores_last_until_the_scan_or_the_weights_change(model, tmp_path):
    scans, ranking = scans_of(tmp_path, a=0.9, b=0.5, c="", d=0.7), LeastSure(model)
    assert [ranking.next_scan(scans, 600)["id"] for _ in range(4)] == ["b", "d", "a", "b"]
    scans_of(tmp_path, a=0.25)
    assert LeastSure(model).next_scan(scans, 600)["id"] == "a"
    assert model.seen == [*"abcd", "a"]
    (tmp_path / "models/model.pt").write_text("second")
    LeastSure(model).next_scan(scans, 600)
    assert model.seen[5:] == [*"cabd"]  # the least sure first
    assert ranking.next_scan({"c": scans["c"]}, 600) is None and ranking.next_scan({}, 600) is None


def test_after_the_wait_it_offers_what_is_scored_and_scores_on(model, tmp_path):
    scans, ranking = scans_of(tmp_path, a="", b=0.9, slow=0.1), LeastSure(model)
    try:
        sample = ranking.next_scan(scans, 0)
    finally:
        model.go_on.set()
    assert (sample["id"], sample["scored"], sample["unlabelled"]) == ("b", 1, 3)
    assert ranking.next_scan(scans, 600)["id"] == "slow" and model.seen == ["a", "b", "slow"]
