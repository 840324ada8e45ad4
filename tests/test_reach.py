import json

import pytest

from brainbundles.bundle.finding import COMMON

from .reach import Reach

SHARED = {
    "steps/__init__.py": "from .small import Small\nfrom .large import Large",
    "steps/small.py": "from ..files import read as get\nclass Small:\n  def run(self): get(); self.run()",
    "steps/large.py": "class Large:\n  def run(self):\n    import itk\n    itk.read()",
    "files.py": "import h5py\ndef read(): return h5py.File()",
}


@pytest.mark.parametrize(
    ("name", "source", "packages"),
    [
        ("a.json", '{"_target_": "brainbundles.steps.Small"}', {"h5py"}),
        ("a.py", "from brainbundles.steps import Small", {"h5py"}),
        ("a.yaml", "a: {_target_: brainbundles.steps.large.Large.run}", {"itk"}),
        ("a.py", "from brainbundles import steps", {"h5py", "itk"}),
        ("a.py", "from .files import read", set()),
    ],
)
def test_names_are_followed_through_imports(tmp_path, name, source, packages):
    (tmp_path / "common/steps").mkdir(parents=True)
    for path, text in SHARED.items():
        (tmp_path / "common" / path).write_text(text)
    (tmp_path / name).write_text(source)
    reach = Reach(tmp_path / "common").add_sources([tmp_path / name])
    assert reach.names & {"h5py", "itk"} == packages


def test_a_name_leads_to_an_asset(tmp_path):
    (config := tmp_path / "inference.json").write_text(
        json.dumps({"_target_": "brainbundles.atlas.probabilistic.read_atlas"})
    )
    texts = Reach(COMMON).add_sources([config]).texts
    assert "priors.npz" in texts and "brain_finder.pt" not in texts
