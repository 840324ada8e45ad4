"""Every name, argument, config id and option that a release's configs, scripts and docs use is still there."""

import ast
import json
import pydoc
import re
from importlib import import_module
from pathlib import Path

import pytest
import yaml

from .pin import arguments, names_in, options

ROOT = Path(__file__).parents[2]
RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
OLD = ROOT / "common/_released"
OLD_MODULES = [
    ".".join(["brainbundles", *path.relative_to(OLD).with_suffix("").parts]) for path in OLD.rglob("[!_]*.py")
]


def takes_the_same_calls(now, then):
    now, then = now.split(), then.split()
    kept = len(now) >= len(then) and all(new in (old, f"{old}=") for new, old in zip(now, then, strict=False))
    return kept and all(new.endswith("=") for new in now[len(then) :])


@pytest.mark.parametrize(
    ("now", "holds"), [("a= b= c=", True), ("a b", False), ("b= a=", False), ("a", False), ("a b= c", False)]
)
def test_the_comparison_of_arguments(now, holds):
    assert takes_the_same_calls(now, "a b=") == holds


@each_release
def test_each_name_resolves_as_monai_resolves_it_and_takes_the_same_calls(release):
    found = {name: pydoc.locate(name) for name in release["names"]}
    assert not [name for name, thing in found.items() if thing is None]
    called = {name: (arguments(found[name]) or "", then) for name, then in release["names"].items() if then is not None}
    assert not {name: pair for name, pair in called.items() if not takes_the_same_calls(*pair)}


@each_release
def test_each_config_and_its_ids_are_there(release):
    for path, ids in release["ids"].items():
        files = {ROOT / path}
        if Path(path).stem not in ("inference", "train", "metadata"):  # an overlay may come to need fewer ids
            files |= {ROOT / Path(path).with_name(name) for name in ("inference.json", "train.yaml")}
        known = {key for file in files for key in yaml.safe_load(file.read_text())}
        assert {key for key in ids.split() if key.isidentifier()} <= known, path


@each_release
def test_each_command_has_its_options(release):
    for command, flags in release["options"].items():
        assert set(flags.split()) <= set(options()[command])


@pytest.mark.parametrize("module", sorted(OLD_MODULES))
def test_an_old_module_gives_the_objects_of_the_new_one(module):
    old = import_module(module)
    for line in ast.parse(Path(old.__file__).read_text()).body:
        assert all(
            getattr(old, each.asname or each.name) is getattr(import_module(line.module), each.name)
            for each in line.names
        )


def test_what_ships_uses_no_old_name():
    files = [*ROOT.glob("bundles/*/*/*"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    used = {
        (name, path.name)
        for path in files
        if path.suffix in (".py", ".json", ".yaml", ".md")
        for name in names_in(path)
    }
    assert len(used) > 100
    old = re.compile(rf"({'|'.join(map(re.escape, OLD_MODULES))})\b")
    assert not [pair for pair in used if old.match(pair[0])]
