import pytest

from brainbundles.bundle import find_bundle
from brainbundles.bundle.settings import read_config


@pytest.mark.parametrize("bundle", ["slant", "fmgan"])
def test_training_and_inference_state_the_same_method(bundle):
    train, inference = (
        read_config(find_bundle(bundle) / "configs" / name) for name in ("train.yaml", "inference.json")
    )
    shared = train.keys() & inference.keys() - {"label_table", "network", "run"}
    assert {"preprocessing", "network_def", "tiling", "labels", "level"} < shared
    assert {key: train[key] for key in shared} == {key: inference[key] for key in shared}
