import json
import shutil
import socket

import pytest

from brainbundles.bundle import find_bundle
from brainbundles.core.label_table import Label, LabelTable
from brainbundles.errors import UsageError
from brainbundles.label.models import ORIGIN, find_models, with_distinct_names


def test_unfinished_bundles_are_passed_over_and_slant_comes_first(make_toy, monkeypatch, tmp_path):
    roots = {name: make_toy(name) for name in ("a", "no_config", "no_weights", "slant")}
    (roots["no_config"] / "configs/inference.json").unlink()
    (roots["no_weights"] / "models/model.pt").unlink()
    roots["gab_denoise"] = find_bundle("gab_denoise")
    for module in ("bundle.finding", "label.models"):
        monkeypatch.setattr(f"brainbundles.{module}.shipped_bundles", lambda: roots)
    assert [*find_models([], tmp_path)] == ["slant", "a"]


def test_a_bundle_at_a_coarser_level_lists_those_labels_and_is_not_trained(tmp_path):
    root = shutil.copytree(find_bundle("slant"), tmp_path / "mine")
    assert find_models([str(root)], tmp_path)["mine"].trainable
    config = root / "configs/inference.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"merge_sides": True}))
    model = find_models([str(root)], tmp_path)["mine"]
    assert not model.trainable and 60 < len(model.table) < 80 and not any(label.side for label in model.table)


def test_a_bundle_without_a_table_is_refused(toy, tmp_path):
    with pytest.raises(UsageError, match="does not end with CollectResultd"):
        _ = find_models([str(toy)], tmp_path)[toy.name].table


def test_the_current_bundle_is_the_newest_that_was_tuned_from_these_weights(toy, tmp_path):
    model = find_models([str(toy)], tmp_path)[toy.name]
    assert model.current() == toy
    for name, origin in [("9", model.checksum), ("10", model.checksum), ("11", "other"), ("x_12", model.checksum)]:
        (tmp_path / f"trained/toy_cuts_{name}").mkdir(parents=True)
        (tmp_path / f"trained/toy_cuts_{name}" / ORIGIN).write_text(json.dumps({"from": origin}))
    assert model.current().name == "toy_cuts_10"


def test_names_that_a_client_would_confuse_get_their_ids():
    table = LabelTable(tuple(Label(i, name, "#000000") for i, name in enumerate(["a", "A", "Background", "b"], 1)))
    assert [label.name for label in with_distinct_names(table)] == ["a (1)", "A (2)", "Background (3)", "b"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lost"], "lost: no such folder"),
        ([".", "--bundle", "gab_denoise"], "its result is an image"),
        ([".", "--bundle", "bundles/slant", "--bundle", "slant"], "would both be 'slant'"),
        (["."], "make label SCANS="),
    ],
)
def test_wrong_usage_is_one_line_and_writes_nothing(arguments, words, make_toy, command, tmp_path, monkeypatch):
    make_toy("slant")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("brainbundles.label.server.find_spec", lambda name: None)
    status, _, errors = command("label", *arguments)
    assert (status, len(errors)) == (2, 1) and words in errors[0]
    assert [path.name for path in tmp_path.iterdir()] == ["bundles"]


def test_a_port_in_use_is_named(command, tmp_path, monkeypatch):
    monkeypatch.setattr("brainbundles.label.server.find_spec", lambda name: True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, errors = command("label", tmp_path, "--port", port)
    assert status == 2 and f"cannot listen on 127.0.0.1, port {port}" in errors[0]
