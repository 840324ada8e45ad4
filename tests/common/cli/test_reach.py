import pytest

from brainbundles.bundle import find_bundle
from brainbundles.cli.packing import bundle_contents
from brainbundles.cli.reach import Reach
from brainbundles.errors import InputError

SHARED = {
    "steps/__init__.py": "from .small import Small\nfrom .large import Large",
    "steps/small.py": "from ..files import read as get\nclass Small:\n  def run(self): get('small.pt'); self.run()",
    "steps/large.py": "from .. import files\nclass Large:\n  def run(self):\n    import itk\n    itk.read(files.BIG)",
    "files.py": "FOLDER = 'assets'\nBIG = 'big.pt'\ndef read(name): return read(FOLDER)",
}


@pytest.mark.parametrize(
    ("name", "source", "texts"),
    [
        ("a.json", '{"_target_": "brainbundles.steps.Small"}', {"small.pt", "assets"}),
        ("a.py", "from brainbundles.steps import Small", {"small.pt", "assets"}),
        ("a.py", "import brainbundles\nbrainbundles.files.BIG", {"big.pt"}),
        ("a.yaml", "a: {_target_: brainbundles.steps.large.Large.run}", {"big.pt", "assets"}),
        ("a.py", "from brainbundles import steps", {"small.pt", "big.pt", "assets"}),
        ("a.py", "from .files import BIG", set()),
    ],
)
def test_names_are_followed_through_imports(tmp_path, name, source, texts):
    (tmp_path / "common/steps").mkdir(parents=True)
    for path, text in SHARED.items():
        (tmp_path / "common" / path).write_text(text)
    (tmp_path / name).write_text(source)
    reach = Reach(tmp_path / "common").add_sources([tmp_path / name])
    assert reach.texts == texts
    assert ("itk" in reach.names) == ({"big.pt", "assets"} <= texts)


def test_a_broken_script_is_named(tmp_path):
    (tmp_path / "a.py").write_text("\ndef")
    with pytest.raises(InputError, match=r"a\.py: line 2 is not valid Python"):
        Reach(tmp_path).add_sources([tmp_path / "a.py"])


@pytest.mark.parametrize(
    ("bundle", "assets"), [("brain_mask", {"icbm152.nii.gz"}), ("slant", {"icbm152.nii.gz", "brain_finder.pt"})]
)
def test_a_pack_holds_only_the_large_assets_that_it_uses(bundle, assets):
    packed = {name.removeprefix("common/assets/") for name in bundle_contents(find_bundle(bundle))}
    assert packed & {"icbm152.nii.gz", "brain_finder.pt", "template.nii.gz", "priors.npz"} == assets
