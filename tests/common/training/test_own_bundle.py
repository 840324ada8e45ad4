import pytest
import yaml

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
