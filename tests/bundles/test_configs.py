"""What a bundle's configs must say twice, since MONAI finds another file only from the working folder, is the same."""

import pytest

from brainbundles.bundle import open_bundle
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.bundle.settings import RUN_IDS, read_config

each_bundle = pytest.mark.parametrize("root", shipped_bundles().values(), ids=shipped_bundles())
# Training builds these in its own way.
OWN = {"label_table", "network", "run"}
ALSO_OWN = {"atlas": {"preprocessing"}, "slant": {"known_contrasts"}, "vmbas": {"mixture", "preprocessing"}}


def part_of(whole, part):
    """`whole`, without the keys that `part` lacks."""
    return {key: part_of(whole.get(key), value) for key, value in part.items()} if isinstance(part, dict) else whole


@each_bundle
def test_training_and_inference_state_the_same_method(root):
    train, inference = (read_config(root / "configs" / name) for name in ("train.yaml", "inference.json"))
    shared = train.keys() & inference.keys() - OWN - ALSO_OWN.get(root.name, set())
    if "trainer" not in train:  # a fit in one pass leaves out the arguments that only inference uses
        inference["network_def"] = part_of(inference["network_def"], train.get("network_def"))
    assert {key: train[key] for key in shared} == {key: inference[key] for key in shared}


@each_bundle
def test_the_record_of_a_result_holds_every_setting(root):
    config = read_config(root / "configs/inference.json")
    settings = {key for key, value in config.items() if not isinstance(value, dict) and "$" not in str(value)}
    with open_bundle(root) as parser:
        writer = parser.get_parsed_content("writer")
    recorded = writer.method["settings"] | writer.measuring_settings
    assert recorded.keys() - {"sha256"} == settings - RUN_IDS - {"measuring", "cohort"}
    assert all(recorded[key] == config[key] for key in settings & recorded.keys())
