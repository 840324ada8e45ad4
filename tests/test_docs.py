"""The manual: its links lead somewhere, its references are current, and its examples run."""

import json
import re
import shlex
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import yaml

from brainbundles import transforms
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.core.grid import MNI_BOX, Grid

from . import references
from .bundles.command import command
from .phantom import agreement, brain_on, head_on, labels_on, save
from .variants import dicom_study

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    path for pattern in ("*.md", "docs/*.md", "bundles/*/docs/*.md", "common/*/*.md") for path in ROOT.glob(pattern)
)
GRID = Grid.centred((76, 90, 78), 2.5, (0.4, -16.7, 2.2))


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def prose(path):
    return re.sub(r"^```.*?^```", "", path.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def run(block):
    for program, *words in map(shlex.split, block.splitlines()):
        if program == "cp":
            (shutil.copytree if words[0] == "-r" else shutil.copy)(*words[-2:])
        else:
            assert program == "brainbundles" and command(*words) == 0, words


def assert_named_files_exist(page):
    named = re.findall(r"`(results/[^`]+)`", prose(ROOT / "docs" / page))
    assert named and not [path for path in named if not Path(path).is_file()]


@pytest.fixture
def _among_scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("head_T1w.nii.gz", "my_data/head_T1w.nii.gz", "bids/sub-01/anat/sub-01_T1w.nii.gz"):
        save(Path(name), head_on(GRID), GRID.affine)
    save(Path("my_data/head_dseg.nii.gz"), labels_on(GRID).astype("i2"), GRID.affine)
    Path("bids/dataset_description.json").write_text('{"Name": "Phantom", "BIDSVersion": "1.9.0"}')


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_each_link_leads_to_a_file_and_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], file


def test_the_readme_links_to_every_page_and_the_architecture_names_every_folder():
    assert not [page for page in ROOT.glob("docs/*.md") if f"(docs/{page.name}" not in prose(ROOT / "README.md")]
    listed = re.findall(r"^  (\w+)[/.]", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    parts = {path.stem for folder in ("apps", "bundles/families", "common") for path in (ROOT / folder).iterdir()}
    assert set(listed) == parts - {"__init__", "__pycache__", "py"}


@pytest.mark.parametrize("root", shipped_bundles().values(), ids=shipped_bundles())
def test_the_model_cards_have_the_same_headings(root):
    headings = re.findall(r"^## (.*)", prose(root / "docs/README.md"), re.MULTILINE)
    assert headings == ["Settings", "Method", "Training", "Accuracy", "Limits"]


def test_the_references_are_those_of_the_code():
    examples = {name: text for section in references.TRANSFORMS.values() for name, text in section.items()}
    assert examples.keys() == set(transforms.__all__), "add an example to tests/references.py"
    assert references.COMMANDS.keys() >= references.commands().keys(), "add an example to tests/references.py"
    for file, page in references.PAGES.items():
        assert (ROOT / "docs" / file).read_text("utf-8") == page(), "run: python -m tests.references"


@pytest.mark.usefixtures("_among_scans")
@pytest.mark.slow
def test_the_examples_of_the_commands_run():
    for block in blocks("commands.md", "sh"):
        _, name, *words = shlex.split(block)
        if name == "label":  # it needs an environment of its own: tests/label/real_server.py starts it
            Path("my_scans").mkdir()
            assert references.commands()[name].make_context(name, words).params["port"] == 8000
        else:
            run(block)


@pytest.mark.usefixtures("_among_scans")
@pytest.mark.slow
def test_the_examples_of_the_transforms_run():
    save(Path("head_mask.nii.gz"), (brain_on(GRID) > 40).astype("u1"), GRID.affine)
    save(Path("regions_in_mni.nii.gz"), labels_on(MNI_BOX.coarser(2)).astype("i2"), MNI_BOX.coarser(2).affine)
    made = {}
    for block in blocks("transforms.md", "python"):
        exec(block, made)
        assert not made.get("doubts"), block
    for labels in (made["labelled"]["pred"], made["by_atlas"]["pred"], made["on_scan"]["regions"]):
        assert agreement(np.asarray(labels[0]), labels_on(GRID)) > 0.6


@pytest.mark.slow
def test_the_tutorial_leads_to_the_volumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    head = head_on(GRID).round().astype("i2")
    dicom_study(head, GRID.affine, Path("study/sub-01"))
    save(Path("study/sub-02/sub-02_T1w.nii.gz"), head, GRID.affine)
    Path("study/participants.tsv").write_text(*blocks("tutorial.md", "tsv"))
    run(*blocks("tutorial.md", "sh"))
    assert_named_files_exist("tutorial.md")
    capsys.readouterr()
    for block in blocks("tutorial.md", "python"):
        exec(block, names := {})
    assert names["axes"].collections[0].get_offsets()[:, 0].tolist() == [34, 71] and Path("hippocampus.png").is_file()
    volumes = {name: float(volume) for name, volume, _ in map(str.split, capsys.readouterr().out.splitlines())}
    truth = np.isin(labels_on(GRID), (47, 48)).sum() * GRID.voxel_volume / 1000
    assert volumes == pytest.approx({"sub-01": truth, "sub-02": truth}, rel=0.25)


@pytest.mark.usefixtures("_among_scans")
@pytest.mark.slow
def test_the_new_bundle_trains_runs_and_packs():
    Path("bundles").symlink_to(ROOT / "bundles")
    (copying, training), configs = blocks("new_bundle.md", "sh"), Path("thresholds/configs")
    run(copying)
    Path("thresholds/scripts/network.py").write_text(*blocks("new_bundle.md", "python"))
    changes = [*blocks("new_bundle.md", "json"), *blocks("new_bundle.md", "yaml")]
    for name, change in zip(("metadata.json", "inference.json", "train.yaml"), changes, strict=True):
        config = yaml.safe_load((configs / name).read_text()) | yaml.safe_load(change)
        if name == "inference.json":
            del config["smoothing"], config["iterations"]
        (configs / name).write_text(json.dumps(config))
    run(training)
    assert_named_files_exist("new_bundle.md")
    labels = nib.load("results/head_desc-thresholds_dseg.nii.gz").get_fdata()
    assert np.mean(labels[np.isin(labels_on(GRID), (44, 45))] == 3) > 0.8  # cerebral white matter
