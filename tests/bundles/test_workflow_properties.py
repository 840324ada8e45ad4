"""The properties by which MONAI's `ConfigWorkflow` lets other programs steer a bundle."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch
from monai.bundle import ConfigWorkflow
from monai.inferers import SimpleInferer

from brainbundles.bundle import find_bundle
from brainbundles.bundle.failures import unwrapped_errors
from brainbundles.bundle.finding import shipped_bundles
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.bundle.settings import read_config
from brainbundles.core.grid import Grid
from brainbundles.errors import UsageError

from ..dense_phantom import FREQUENCY, simulated
from ..flair_phantom import ball, flair
from ..phantom import head_on, labels_on, save

GRID = Grid.centred((63, 75, 65), 3.0, (0.4, -16.7, 2.2))
SCAN_READERS = [
    name
    for name, root in shipped_bundles().items()
    if "trainer" in read_config(root / "configs/train.yaml") and name != "dense_unet"
]


@contextmanager
def workflow(name, kind, **settings):
    root = find_bundle(name)
    config = root / "configs" / ("train.yaml" if kind == "train" else "inference.json")
    with bundle_scripts(root), unwrapped_errors():
        yield ConfigWorkflow(str(config), logging_file=False, workflow_type=kind, **settings)


@pytest.fixture
def series(tmp_path):
    for seed in range(3):
        simulated(seed).save(tmp_path / f"data/sub-{seed}")
    return str(tmp_path / "data")


@pytest.mark.parametrize("name", shipped_bundles())
def test_inference_has_all_properties_before_anything_is_set(name):
    with workflow(name, "infer") as flow:
        flow.initialize()
        assert flow.check_properties() == []
        with pytest.raises(UsageError, match="name a scan"):
            flow.evaluator.run()


@pytest.mark.parametrize("name", SCAN_READERS)
def test_training_has_all_properties(name, tmp_path):
    if name == "brain_mask":
        save(tmp_path / "data/a.nii.gz", np.pad(np.full((30,) * 3, 3, "i2"), 6, constant_values=515), np.eye(4))
    elif name == "lesions":
        save(tmp_path / "data/a_dseg.nii.gz", ball(GRID, 1).astype("u1"), GRID.affine)
        save(tmp_path / "data/a_FLAIR.nii.gz", flair(GRID), GRID.affine)
    else:
        save(tmp_path / "data/a_dseg.nii.gz", labels_on(GRID).astype("i2"), GRID.affine)
        save(tmp_path / "data/a_T1w.nii.gz", head_on(GRID), GRID.affine)
    with workflow(name, "train", output_dir=str(tmp_path / "out")) as flow:
        flow.dataset_dir = str(tmp_path / "data")
        flow.initialize()
        assert flow.check_properties() == []
        assert len(flow.train_dataset) == 1 and flow.trainer.steps == flow.parser["steps"]


def test_dataset_dir_or_the_datasets_items_say_what_is_segmented(series, tmp_path):
    def segmented(folder, **properties):
        with workflow("dense_unet", "infer", output_dir=str(tmp_path / folder), encoding_frequency=FREQUENCY) as flow:
            for name, value in properties.items():
                setattr(flow, name, value)
            flow.initialize()
            flow.evaluator.run()
        return sorted(path.name[:5] for path in (tmp_path / folder).glob("*_dseg.nii.gz"))

    assert segmented("all", dataset_dir=series) == ["sub-0", "sub-1", "sub-2"]
    assert segmented("one", dataset_data=[{"image": f"{series}/sub-1.nii"}]) == ["sub-1"]


def test_input_and_dataset_dir_are_not_both_taken(series):
    with workflow("dense_unet", "infer", input=series, dataset_dir=series) as flow:
        flow.initialize()
        with pytest.raises(UsageError, match="not both"), unwrapped_errors():
            flow.check_properties()


def test_training_uses_the_epochs_and_the_inferer_that_are_set(series, tmp_path):
    class Counting(SimpleInferer):
        calls = 0

        def __call__(self, *arguments):
            Counting.calls += 1
            return super().__call__(*arguments)

    settings = {"output_dir": str(tmp_path / "out"), "encoding_frequency": FREQUENCY, "steps": 2, "batch_size": 1}
    with workflow("dense_unet", "train", **settings) as flow:
        flow.dataset_dir, flow.max_epochs, flow.train_inferer = series, 3, Counting()
        flow.initialize()
        assert flow.check_properties() == []
        flow.trainer.run()
    assert torch.load(tmp_path / "out/checkpoint.pt")["step"] == Counting.calls == 6
