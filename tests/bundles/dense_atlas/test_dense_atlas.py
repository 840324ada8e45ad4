import json

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.errors import UsageError
from brainbundles.io.tables.rows import read_table

from ...dense_phantom import FREQUENCY, least_dice, save_midline, simulated

QUICK = {"encoding_frequency": FREQUENCY, "template_count": 3, "levels": [32, 64], "level_steps": [4, 2]}


def test_the_papers_settings_find_both_regions_and_their_motion():
    made = simulated(tilt=20)
    result = segment(nib.Nifti1Image(made.signal, made.affine), "dense_atlas", encoding_frequency=FREQUENCY)
    assert result.doubts == () and least_dice(result.labels, made.labels) > 0.84
    for index, found in enumerate(result.biomarkers.values(), 1):
        assert found.peak_displacement_um == pytest.approx(
            1000 * made.series().peak[made.labels == index].mean(), rel=0.04
        )


def test_the_papers_plain_vote_is_another_and_finds_them_too():
    made = simulated()
    image = nib.Nifti1Image(made.signal, made.affine)
    ours, theirs = (segment(image, "dense_atlas", **QUICK, **x) for x in ({}, {"shortlist": 1, "weighted": False}))
    assert least_dice(theirs.labels, made.labels) > 0.75 and not np.array_equal(ours.labels, theirs.labels)


def test_a_mirrored_and_turned_slice_is_found_without_a_header():
    made = simulated()
    image = nib.Nifti1Image(made.signal.swapaxes(0, 1), np.diag([1.5, 1.5, 5, 1]))
    result = segment(image, "dense_atlas", regulariser="elastic", **QUICK)
    assert result.doubts == () and least_dice(result.labels, made.labels.T) > 0.8


@pytest.mark.parametrize(
    "setting", [{"regulariser": "fluid"}, {"template_count": 0}, {"levels": [32]}, {"threshold": 1}]
)
def test_wrong_settings_are_refused(setting):
    with pytest.raises(UsageError, match=next(iter(setting))):
        segment("a.nii", "dense_atlas", **QUICK | setting)


def test_a_site_retrains_on_its_own_outlines_and_searches_the_vote(tmp_path):
    def own_protocol(made):
        """This site ends the cerebellum well above the tonsils."""
        heights = np.indices(made.labels.shape)[1]
        return made.labels * ((made.labels == 2) | (heights > np.median(heights[made.labels == 1])))

    for seed in range(4):
        made = simulated(seed, bend=1.0)
        stem = tmp_path / ("data" if seed else "test") / f"sub-{seed}"
        made.save(stem)
        nib.save(nib.Nifti1Image(own_protocol(made), made.affine), f"{stem}_dseg.nii.gz")
    settings = ["encoding_frequency=0.6", "levels=32,64", "level_steps=4,2", "search=true", "search_counts=1,2"]
    train("dense_atlas", tmp_path / "data", tmp_path / "own", assignments=settings)

    assert len(torch.load(tmp_path / "own/models/model.pt")["templates"]) == 3
    best = max(read_table(tmp_path / "own/search.tsv", ["dice"]), key=lambda row: float(row["dice"]))
    config = json.loads((tmp_path / "own/configs/inference.json").read_text())
    assert [str(config[key]) for key in ("template_count", "threshold")] == [best["template_count"], best["threshold"]]
    assert float(best["dice"]) < 0.99  # no template has segmented itself
    run_config(tmp_path / "own", ["inference", "evaluate"], {"data_dir": tmp_path / "test", "output_dir": tmp_path})
    assert [float(row["dice"]) > 0.85 for row in read_table(tmp_path / "dice.tsv", ["dice"])] == [True, True]


def test_templates_are_painted_from_label_maps_and_never_from_their_scans(tmp_path):
    _, scan = save_midline(tmp_path)
    scan.write_text("not an image")
    settings = {"data_dir": tmp_path, "output_dir": tmp_path, "label_maps": ["*_dseg.nii"], "series_count": 2}
    run_config("dense_atlas", ["train", "simulated"], settings)
    assert [mask.unique().tolist() for mask in torch.load(tmp_path / "models/model.pt")["masks"]] == [[0, 1, 2]] * 2
