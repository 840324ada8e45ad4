import json

import pytest
import yaml

from brainbundles import bundle
from brainbundles.training.own_bundle import with_values

TEXT = """# Above.
plain: 1  # beside
empty:
block:
  - a
  - {plain: 2}
# Between.
flow: [1,
  2]
nested:
  plain: 3
"""


@pytest.mark.parametrize("key", ["plain", "empty", "block", "flow"])
@pytest.mark.parametrize("value", [1e-5, None, "no", "3/5", "C:\\new: #é", ["a b", [1, 2]]])
def test_a_value_is_replaced_and_all_else_is_kept(key, value):
    changed = with_values(TEXT, {key: value, "unknown": 0})
    assert yaml.safe_load(changed) == yaml.safe_load(TEXT) | {key: value}
    assert all(comment in changed for comment in ("# Above.", "# beside", "# Between."))


@pytest.fixture
def train(toy, command, tmp_path):
    """Trains the toy, whose `fit` writes the word that its script holds, and returns the lines of warning."""
    (toy / "configs/train.yaml").write_text(
        "data_dir: null\noutput_dir: null\nrun: [{_target_: scripts.fit.fit, folder: '@output_dir'}]\n"
    )

    def with_word(word):
        script = f"from pathlib import Path\ndef fit(folder): Path(folder, 'learnt').write_text('{word}')\n"
        (toy / "scripts/fit.py").write_text(script)
        bundle._imported_scripts.clear()  # as in a new process
        ended = command("train", toy, tmp_path, "-o", tmp_path / "out")
        assert ended.status == 0, ended.errors
        return ended.errors

    return with_word


def test_training_again_brings_the_edited_scripts_and_configs_along(train, toy, tmp_path):
    train("old")
    (toy / "configs/strict.yaml").write_text("shift: 7\n")
    assert train("edited") == []
    assert (tmp_path / "out/learnt").read_text() == "edited"
    for name in ("scripts/fit.py", "configs/strict.yaml"):
        assert (tmp_path / "out" / name).read_text() == (toy / name).read_text()


def test_a_checkpoint_goes_on_with_its_own_scripts_and_says_so(train, tmp_path):
    train("old")
    (tmp_path / "out/checkpoint.pt").touch()
    assert train("old") == []
    (warning,) = train("edited")
    assert "goes on with its own" in warning
    assert (tmp_path / "out/learnt").read_text() == "old" and "old" in (tmp_path / "out/scripts/fit.py").read_text()


@pytest.mark.parametrize(("count", "warnings"), [(2, 0), (3, 1)])
def test_train_and_pack_warn_of_miscounted_channels(count, warnings, train, toy, command, tmp_path):
    formats = {"outputs": {"pred": {"num_channels": count, "channel_def": {"0": "dark", "1": "bright"}}}}
    (toy / bundle.METADATA).write_text(json.dumps(bundle.read_metadata(toy) | {"network_data_format": formats}))
    for lines in (train("old"), command("pack", toy, "-o", tmp_path / "zips").errors):
        assert sum("outputs.pred has num_channels 3, but its channel_def names 2" in each for each in lines) == warnings
