import pytest

from brainbundles import UsageError
from brainbundles.bundle.settings import parse_assignments, typed_settings

CONFIG = {
    "mirror": True,
    "count": 2,
    "rate": 0.5,
    "box": [8, 8],
    "names": [],
    "fraction": "1/2",
    "frequency": None,
    "output_dir": None,
    "inferer": {"_target_": "Tiles", "count": "@count", "steps": [{"size": 1.5}]},
}


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("mirror", "False", False),
        ("count", "3", 3),
        ("rate", "1", 1.0),
        ("box", "4, 6", [4, 6]),
        ("box", "[4,6]", [4, 6]),
        ("names", "a,b", ["a,b"]),
        ("names", '["a", "b"]', ["a", "b"]),
        ("fraction", "1", "1"),
        ("frequency", "0.6", 0.6),
        ("frequency", "a.nii", "a.nii"),
        ("output_dir", "2024", "2024"),
        ("inferer::count", "3", 3),
        ("inferer::steps::0::size", "2", 2.0),
    ],
)
def test_text_takes_the_type_of_its_default(key, text, value):
    typed = typed_settings(CONFIG, {key: text})[key]
    assert (typed, type(typed)) == (value, type(value))


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("miror", "true", "unknown setting 'miror'; did you mean 'mirror'"),
        ("inferer::cont", "1", "did you mean 'count'"),
        ("inferer::_target_", "os.getcwd", "unknown setting"),
        ("count::deeper", "1", "unknown setting"),
        ("mirror", "maybe", "takes true or false"),
        ("count", "2.5", "takes a whole number"),
        ("inferer::count", "many", "takes a whole number"),
        ("rate", "nan", "takes a number"),
        ("box", "4,x", "takes a whole number"),
    ],
)
def test_wrong_settings_are_refused(key, text, message):
    with pytest.raises(UsageError, match=message):
        typed_settings(CONFIG, {key: text})


def test_a_value_may_hold_an_equals_sign():
    assert parse_assignments(["note=a=b", "empty="]) == {"note": "a=b", "empty": ""}
