import sys
from types import ModuleType

import pytest

from brainbundles import UsageError
from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.bundle.opening import run_config


def test_shipped_bundles_go_by_the_name_in_their_metadata():
    assert {"brain_mask", "slant"} <= shipped_bundles().keys()
    for name in shipped_bundles():
        assert read_metadata(find_bundle(name))["name"] == name
    with pytest.raises(UsageError, match="did you mean 'slant'"):
        find_bundle("SLANTT")


def test_a_name_that_would_leave_the_output_folder_is_refused(toy):
    (toy / "configs" / "metadata.json").write_text('{"name": "../up", "version": "1"}')
    with pytest.raises(UsageError, match="'name' must be"):
        read_metadata(toy)


@pytest.mark.parametrize("text", ["$1/0", "@gain", "%gain", "a,b", "1_000", "scan#2", "x@::y", "$import os", "null"])
def test_text_stays_text(toy, text):
    with open_bundle(toy, settings={"note": text, "input": [text], "output_dir": text}) as parser:
        assert parser.get_parsed_content("writer").method["settings"]["note"] == text
        assert parser.get_parsed_content("evaluator::inputs") == [text]
        assert parser.get_parsed_content("output_dir") == text


def test_a_setting_cannot_build_an_object(toy):
    with open_bundle(toy, settings={"bundle_root": '{"_target_": "os.getcwd"}'}) as parser:
        assert parser.get_parsed_content("bundle_root") == {"_target_": "os.getcwd"}


def test_overlays_apply_in_order_and_settings_last(toy, tmp_path):
    (own := tmp_path / "own.json").write_text('{"network_def::shift": 7, "gain": 3.0}')
    for configs, settings, shift in [
        (["inference", "strict"], {}, 50),
        (["inference.json", "strict", own], {}, 7),
        (["inference", own], {"network_def::shift": "2"}, 2),
    ]:
        with open_bundle(toy, configs, settings) as parser:
            assert parser.get_parsed_content("network_def").shift == shift


@pytest.mark.parametrize(
    ("overlay", "message"),
    [("{", "cannot be read as a config"), ("[]", "must map ids"), ('{"no::such": 1}', "does not fit")],
)
def test_a_bad_overlay_is_wrong_usage(toy, tmp_path, overlay, message):
    (tmp_path / "own.json").write_text(overlay)
    with pytest.raises(UsageError, match=message):
        run_config(toy, ["inference", tmp_path / "own.json"], {})


def test_two_bundles_and_the_users_own_scripts_keep_apart(make_toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "scripts", own := ModuleType("scripts"))
    first, second, path = make_toy("first"), make_toy("second"), list(sys.path)
    with open_bundle(first) as outer:
        with open_bundle(second) as inner:
            assert inner.get_parsed_content("bundle_root") == str(second)
        assert outer.get_parsed_content("bundle_root") == str(first)
        network = outer.get_parsed_content("network_def")
    with open_bundle(first) as again:
        assert type(again.get_parsed_content("network_def")) is type(network)
    assert sys.modules["scripts"] is own
    assert sys.path == path
