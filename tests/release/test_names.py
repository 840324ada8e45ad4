"""Every module, name, argument, config id and option of a release is still there."""

import ast
import json
import pydoc
import re
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path

import pytest
import yaml

from .pin import arguments, defined_in, names_in, needs_monai_label, nested_ids, options

ROOT = Path(__file__).parents[2]
RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
OLD = ROOT / "common/_released"
OLD_MODULES = [
    ".".join(["brainbundles", *path.relative_to(OLD).with_suffix("").parts]) for path in OLD.rglob("[!_]*.py")
]
# Values that only join plasom's steps. They are in its items `read_maps`, `add_atlas` and `add_maps`.
MOVED_IDS = {"bundles/plasom/configs/inference.json": r"preprocessing::transforms::(3|11|12|13)::"}


def takes_the_same_calls(now, then):
    now, then = now.split(), then.split()
    for keyword in [each for each in then if each[0] == "*"]:  # their order is free
        then.remove(keyword)
        if not (found := {keyword, f"{keyword}=", keyword[1:], f"{keyword[1:]}="} & {*now}):
            return False
        now.remove(*found)
    kept = len(now) >= len(then) and all(new in (old, f"{old}=") for new, old in zip(now, then, strict=False))
    return kept and all(new.endswith("=") for new in now[len(then) :])


@pytest.mark.parametrize(
    ("now", "holds"), [("a= b= c=", True), ("a b", False), ("b= a=", False), ("a", False), ("a b= c", False)]
)
def test_the_comparison_of_arguments(now, holds):
    assert takes_the_same_calls(now, "a b=") == holds
    assert takes_the_same_calls(f"{now} *k", "a b= *k") == holds and not takes_the_same_calls(now, "a b= *k")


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
def test_each_module_has_all_that_it_defined(release):
    for module, names in release["modules"].items():
        if needs_monai_label(file := find_spec(module).origin):
            assert names.keys() <= {*defined_in(file)}
            continue
        for name, then in names.items():
            thing = attrgetter(name)(import_module(module))
            assert then is None or takes_the_same_calls(arguments(thing) or "", then), f"{module}.{name}"


@each_release
def test_each_nested_id_is_where_it_was(release):
    for path, ids in release["nested ids"].items():
        lost = {*filter(None, ids.split(","))} - {*nested_ids(yaml.safe_load((ROOT / path).read_text()))}
        assert not [key for key in lost if not (path in MOVED_IDS and re.match(MOVED_IDS[path], key))], path


@each_release
def test_each_command_has_its_options(release):
    for command, flags in release["options"].items():
        assert set(flags.split()) <= set(options()[command])


@pytest.mark.parametrize("module", sorted({*OLD_MODULES} - {"brainbundles.reach"}))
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
