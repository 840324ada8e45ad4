import pytest

from brainbundles.trained.merging import merged_config
from brainbundles.trained.renaming import Renaming


def config(names):
    """A step for each letter. A capital has a changed argument."""
    return {"steps": [{"_target_": f"scripts.{name.lower()}.{name.lower()}", "loud": name.isupper()} for name in names]}


@pytest.mark.parametrize(
    ("old", "mine", "new", "own", "expected"),
    [
        ("abc", "abc", "xAc", "", "xAc"),
        ("abc", "abmc", "axbyc", "", "axbmyc"),
        ("abc", "mac", "abcx", "", "macx"),
        ("abc", "aBc", "Abxc", "", "ABxc"),
        ("abc", "abc", "ABc", "b", "Abc"),
        ("abc", "aBc", "axc", "", "aBc"),
        ("abc", "abc", "axc", "b", "abc"),
        ("abc", "bac", "abcx", "", "bac"),
    ],
)
def test_steps_get_both_sides_changes_and_the_user_wins_a_conflict(old, mine, new, own, expected):
    modules = [f"scripts.{name}" for name in own]
    assert merged_config(config(old), config(mine), config(new), modules) == config(expected)


def test_an_id_that_the_user_refers_to_stays():
    old = {"a": 1, "b": "@a", "c": 2, "d": 3}
    assert merged_config(old, old | {"mine": "$@b + 1"}, {"d": 4}, ()) == {"a": 1, "b": "@a", "d": 4, "mine": "$@b + 1"}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            "from brainbundles.old import (\n  A,\n  B as C,\n)  # é\n",
            "from x.new import A\nfrom y import D as C  # é\n",
        ),
        ("if 'é': from brainbundles.old import A, B\n", "if 'é': from x.new import A; from y import D as B\n"),
        ("from brainbundles import old\n", "from x import new as old\n"),
        ("import brainbundles.old\nbrainbundles.old.A()\n", "import x.new\nx.new.A()\n"),
        ("from .gone import A\nfrom .kept import B\n", "from z import A\nfrom .kept import B\n"),
        ("from brainbundles.older import A\n", "from brainbundles.older import A\n"),
    ],
)
def test_imports_follow_their_names(source, expected):
    renaming = Renaming({"brainbundles.old": "x.new", "brainbundles.old.B": "y.D", "scripts.gone": "z"})
    assert renaming.file("scripts/mine.py", source.encode()).decode() == expected
