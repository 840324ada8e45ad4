"""Writes what the tests here hold later versions to. Run it once, in the checkout of an installed release.

python PATH/TO/pin.py FOLDER
"""

import ast
import importlib
import inspect
import json
import pydoc
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import typer
import yaml

import brainbundles
from brainbundles.cli.main import app

SMALL_NETWORK = "network_def: {_target_: scripts.network.DenseUNet, channels: [4, 4, 4, 4, 4]}\n"
TRAINING = ["--set", "encoding_frequency=0.6", "--set", "batch_size=2", "--set", "save_every=1"]


def names_in(path):
    """The dotted names of this project that a config, a script or a page uses."""
    text = path.read_text()
    yield from re.findall(r"(?<![/\w])brainbundles(?:\.(?!py\b)\w+)+", text)
    sources = [text] if path.suffix == ".py" else re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    for tree in map(ast.parse, sources):
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and not node.level]
        bound = {alias.asname or alias.name: f"{node.module}.{alias.name}" for node in imports for alias in node.names}
        bound = {alias: name for alias, name in bound.items() if name.startswith("brainbundles.")}
        yield from bound.values()
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in bound:
                yield f"{bound[node.value.id]}.{node.attr}"


def arguments(thing):
    """Their names in order, with `=` after a default and `*` before a keyword. None for what cannot be called."""
    if not callable(thing) or not str(getattr(thing, "__module__", "")).startswith("brainbundles"):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    marks = [("*" * (each.kind == each.KEYWORD_ONLY), "=" * (each.default is not each.empty)) for each in named]
    return " ".join(before + each.name + after for each, (before, after) in zip(named, marks, strict=True))


def defined_in(path):
    """The public names that a module's own statements define."""
    body = ast.parse(Path(path).read_bytes()).body
    for statement in [each for outer in body for each in (outer.orelse if isinstance(outer, ast.If) else [outer])]:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names = [statement.name]
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = getattr(statement, "targets", None) or [statement.target]
            names = [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
        else:
            continue
        yield from (name for name in names if name[0] != "_")


def with_members(found):
    """The `arguments` of things by their names, and of their methods, which scripts call and override."""
    for name, kind in list(found.items()):
        members = vars(kind).items() if inspect.isclass(kind) and arguments(kind) is not None else ()
        found = found | {f"{name}.{member}": getattr(kind, member) for member, _ in members if member[0] != "_"}
    return {name: arguments(thing) for name, thing in sorted(found.items()) if thing is not None}


def modules():
    """Every module with all that it defines. Of one that needs MONAI Label, only the names."""
    found = {}
    for path in sorted(Path("common").rglob("*.py")):
        name = ".".join(["brainbundles", *path.with_suffix("").parts[1:]]).removesuffix(".__init__")
        if needs_monai_label(path):
            found[name] = dict.fromkeys(defined_in(path))
        else:
            found[name] = with_members(
                {each: getattr(importlib.import_module(name), each) for each in defined_in(path)}
            )
    return found


def needs_monai_label(path):
    return bool(re.search(r"^from monailabel", Path(path).read_text(), re.MULTILINE))


def nested_ids(item, above=()):
    """The id of each value inside a config's items, such as `preprocessing::transforms::2::margin`."""
    if not isinstance(item, dict | list):
        yield from ["::".join(above)] if len(above) > 1 else []
        return
    for key, value in item.items() if isinstance(item, dict) else enumerate(item):
        yield from nested_ids(value, (*above, str(key))) if key != "_target_" else []


def options():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
        for name, command in commands.items()
    }


def surface():
    configs = sorted(path for path in Path().glob("bundles/*/configs/*") if path.suffix in (".json", ".yaml"))
    users = [*configs, *Path().glob("bundles/*/scripts/*.py"), *Path().glob("bundles/*/docs/*.md")]
    names = {name for path in [*users, *Path().glob("docs/*.md"), Path("README.md")] for name in names_in(path)}
    for package in ("brainbundles", "brainbundles.transforms"):
        names |= {f"{package}.{name}" for name in importlib.import_module(package).__all__}
    found = {name: thing for name in sorted(names) if (thing := pydoc.locate(name)) is not None}
    assert found.keys() == names, names - found.keys()
    programs = [path for path in configs if path.stem in ("inference", "train", "evaluate")]
    return {
        "names": with_members(found),
        "modules": modules(),
        "ids": {path.as_posix(): " ".join(yaml.safe_load(path.read_text())) for path in configs},
        "nested ids": {path.as_posix(): ",".join(nested_ids(yaml.safe_load(path.read_text()))) for path in programs},
        "options": {name: " ".join(flags) for name, flags in options().items()},
    }


def stored_files(folder):
    """What a user may have: a bundle, a result of it with its scan, and a training that is under way."""
    sys.path.insert(0, "")
    from tests.dense_phantom import simulated
    from tests.phantom import HEAD_GRID, head_on, save

    grid = HEAD_GRID.coarser(2)
    save(folder / "scans/a_T1w.nii.gz", (head_on(grid) / 8).round().astype("u1"), grid.affine)
    for seed in range(2):
        simulated(seed, shape=(66, 60), pixel=3.0, gates=6).save(folder / f"series/sub-{seed}")
    shutil.copytree("bundles/em_mrf", folder / "em_mrf", ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "small.yaml").write_text(SMALL_NETWORK)
    for command in (
        ["run", "./em_mrf", "scans", "-o", "results"],
        ["train", "dense_unet", "series", "-o", "training", "--steps", "2", "--overlay", "small.yaml", *TRAINING],
    ):
        subprocess.run(
            [sys.executable, "-B", "-c", "from brainbundles.cli.main import main; main()", *command],
            cwd=folder,
            check=True,
        )


if __name__ == "__main__":
    target = Path(sys.argv[1], brainbundles.__version__)
    Path(f"{target}.json").write_text(json.dumps(surface(), indent=1) + "\n")
    with TemporaryDirectory() as work:
        stored_files(Path(work))
        shutil.make_archive(str(target), "zip", work)
