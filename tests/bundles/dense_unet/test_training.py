import pytest
import torch

from brainbundles import segment
from brainbundles.bundle import open_bundle
from brainbundles.cli.train import train
from brainbundles.errors import InputError, UsageError

from ...dense_phantom import least_dice, save, simulated

SETTINGS = ["encoding_frequency=0.6", "batch_size=2"]


@pytest.fixture
def data(tmp_path):
    for seed in range(3):
        simulated(seed, bend=1.0).save(tmp_path / f"data/sub-{seed}")
    return tmp_path / "data"


def scores(folder):
    return torch.load(folder / "checkpoint.pt")["scores"]


def test_a_site_fine_tunes_on_its_folder_and_runs_the_result(data, tmp_path):
    train("dense_unet", data, tmp_path / "own", fine_tune=True, steps=3, assignments=SETTINGS)
    result, shipped = (
        segment(data / "sub-0.nii", each, encoding_frequency=0.6) for each in (tmp_path / "own", "dense_unet")
    )
    assert least_dice(result.labels, simulated(0, bend=1.0).labels) > 0.8 and result.measures != shipped.measures


def test_the_model_of_the_lowest_validation_loss_is_kept(data, tmp_path):
    settings = {"data_dir": data, "output_dir": tmp_path, "encoding_frequency": 0.6, "steps": 3, "save_every": 1}
    with open_bundle("dense_unet", ["train"], settings | {"batch_size": 2}) as parser:
        trainer, seen = parser.get_parsed_content("trainer"), []

        def best_at_second(network):
            seen.append(network.out.weight.detach().half())
            return -abs(len(seen) - 2) - 1.0

        trainer.validate = best_at_second
        trainer.run()
    kept = torch.load(tmp_path / "models/model.pt")["out.weight"]
    assert [kept.equal(each) for each in seen] == [False, True, False]


@pytest.mark.parametrize("overlay", ["lbfgs", "paper"])
def test_the_papers_optimiser_learns_from_nothing_and_resumes(data, tmp_path, overlay):
    settings = [*SETTINGS, "optimizer::max_iter=3"]
    for steps in (1, 2):
        train("dense_unet", data, tmp_path / "own", steps=steps, assignments=settings, overlays=[overlay])
    assert list(scores(tmp_path / "own")) == [1, 2] and max(scores(tmp_path / "own").values()) > -0.7  # chance: -1.1


def test_one_subject_and_a_missing_region_are_refused(data, tmp_path):
    made = simulated(0, bend=1.0)
    for run in (1, 2):
        made.save(tmp_path / f"one/sub-0_run-{run}")
    with pytest.raises(UsageError, match="two subjects"):
        train("dense_unet", tmp_path / "one", tmp_path / "a", assignments=SETTINGS)
    save(data / "sub-0_dseg.nii.gz", made.labels % 2, made.affine)
    with pytest.raises(InputError, match="has no brain stem"):
        train("dense_unet", data, tmp_path / "b", assignments=SETTINGS)
