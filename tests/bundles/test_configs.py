"""A bundle's configs state each setting and step once."""

import pytest
from monai.bundle import ConfigParser

from brainbundles.bundle import open_bundle
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.bundle.settings import FROM_INFERENCE, RUN_IDS, parse_config, read_config
from brainbundles.trained.layout import INFERENCE, TRAINING
from brainbundles.transforms import FindBraind

each_bundle = pytest.mark.parametrize("root", shipped_bundles().values(), ids=shipped_bundles())


@each_bundle
def test_training_repeats_nothing_of_inference_and_has_no_other_values(root):
    train, inference = (parse_config((root / name).read_bytes(), name) for name in (TRAINING, INFERENCE))
    shared = train.keys() & inference.keys() - RUN_IDS - {"bundle_root", "known_contrasts", "precision", "run"}
    own = {key for key in shared if train[key] != FROM_INFERENCE}
    assert not [key for key in own if train[key] == inference[key] or not set(str(inference[key])) & {*"{$"}]


def test_monais_parser_builds_what_training_takes_with_the_trainings_values():
    root, parser = shipped_bundles()["slant"], ConfigParser()
    parser.read_config(root / TRAINING)
    parser.update({"channels": [4, 4, 4, 4], "network_def#hidden": 8, "mask_margin": 5.0, "level": "groups"})
    with bundle_scripts(root):
        network, steps = (parser.get_parsed_content(name) for name in ("network_def", "preprocessing"))
    settings = {"channels": "4,4,4,4", "network_def::hidden": "8", "mask_margin": "5", "level": "groups"}
    with open_bundle(root, ["train"], settings) as ours:
        assert repr(network) == repr(ours.get_parsed_content("network_def"))
        assert [*map(type, steps.transforms)] == [*map(type, ours.get_parsed_content("preprocessing").transforms)]
    assert [step.to_mask.margin for step in steps.transforms if isinstance(step, FindBraind)] == [5]


@each_bundle
def test_the_record_of_a_result_holds_every_setting(root):
    config = read_config(root / "configs/inference.json")
    settings = {key for key, value in config.items() if not isinstance(value, dict) and "$" not in str(value)}
    with open_bundle(root) as parser:
        writer = parser.get_parsed_content("writer")
    recorded = writer.method["settings"] | writer.measuring_settings
    assert recorded.keys() - {"sha256"} == settings - RUN_IDS - {"measuring", "cohort"}
    assert all(recorded[key] == config[key] for key in settings & recorded.keys())
