from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import torch
from scipy import stats

from brainbundles import segment
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.atlas.velocity_fields import box_points
from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.finding import read_metadata
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.cli.train import train
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.label_table import LabelTable
from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import UsageError

from ...phantom import agreement, brain_on, labels_on, save
from ...warped_phantom import GRID, warped_head

ROOT = find_bundle("vmbas")


@pytest.fixture(scope="module")
def parts():
    settings = {"refinement_steps": [0, 4, 0]}
    with open_bundle("vmbas", settings=settings) as parser:
        names = ("device", "network", "preprocessing", "inferer", "postprocessing", "mixture")
        return {name: parser.get_parsed_content(name) for name in names}


def script(name):
    with bundle_scripts(ROOT):
        return import_module(f"scripts.{name}")


def test_a_warped_head_is_labelled_without_folds(parts, tmp_path):
    head, truth = warped_head()
    steps = {name: part for name, part in parts.items() if name != "mixture"}
    result = Pipeline(**steps)(save(tmp_path / "a.nii", head, GRID.affine))
    assert agreement(result.labels, truth) > agreement(labels_on(GRID), truth) + 0.1
    assert not result.doubts and result.measures["folded_share"] == 0


def test_the_networks_velocity_lowers_the_loss(parts):
    network, loss = parts["network"], script("loss").GenerativeLoss(parts["mixture"])
    image = torch.from_numpy(brain_on(MNI_BOX.coarser(2)) / 200).roll(2, 1)[None, None]
    with torch.no_grad():
        maps = network(image)
    still = torch.cat([0 * maps[:, :3], maps[:, 3:]], 1)
    assert loss(maps, image) < loss(still, image) - 0.1
    assert -6 < maps[0, 1, 12:28, 14:34, 12:28].mean() < -2  # the brain lies 4 mm too far forward


def test_sides_and_the_gyri_of_a_lobe_share_a_gaussian_and_nuclei_do_not(parts):
    classes = dict(zip(parts["mixture"].atlas.table.channel_ids, parts["mixture"].classes, strict=True))
    assert classes[59] == classes[60] and classes[44] == classes[45] and classes[104] == classes[143]
    assert len({classes[index] for index in (0, 59, 57, 44, 51, 100)}) == 6


def test_likelihoods_are_gaussians_with_outliers_and_only_background_is_outside():
    mixture, gaussians = script("mixture"), torch.tensor([[0.3, 1.0], [np.log(0.1**2 - 0.02**2)] * 2]).float()
    values = torch.tensor([0.0, 0.255, 0.905, 1.995])
    found = mixture.likelihoods(gaussians)[mixture.intensity_rows(values)]
    np.testing.assert_allclose(found[1:], 0.99 * stats.norm.pdf(values[1:, None], [0.3, 1.0], 0.1) + 0.005, rtol=1e-4)
    assert found[0].tolist() == [1, 0]


def test_the_start_for_another_contrast_is_not_drawn_towards_bright_fluid(parts):
    mixture, grid = parts["mixture"], MNI_BOX.coarser(4)
    labels = labels_on(grid)
    image = np.select([np.isin(labels, (44, 45)), labels > 0], [0.45, 0.65])
    image[(np.random.default_rng(0).random(grid.shape) < 0.2) & (labels > 0)] = 1.5
    rows = script("mixture").intensity_rows(torch.from_numpy(image)).flatten()
    means = mixture.median_gaussians(box_points(grid.shape).reshape(-1, 3), [rows])[0]
    classes = [mixture.classes[mixture.atlas.table.channel_ids.index(index)] for index in (44, 36, 143)]
    np.testing.assert_allclose(means[classes], [0.45, 0.65, 0.65], atol=0.011)


def test_it_trains_on_another_contrast_and_atlas_without_labels_and_keeps_that_atlas(parts, tmp_path):
    grid, atlas = MNI_BOX.coarser(2), parts["mixture"].atlas
    t1 = brain_on(grid)
    t2 = (np.interp(t1, [30, 125, 200], [1000, 450, 300]) * (t1 > 30)).astype(np.float32)
    scan = save(tmp_path / "data/a_T2w.nii", t2, grid.affine)
    table = LabelTable(tuple(replace(each, index=each.index + 1000, name=f"{each.name}!") for each in atlas.table))
    torch.save({"atlas": replace(atlas, table=table).packed()}, tmp_path / "atlas.pt")
    own, settings = tmp_path / "own", [f"atlas={tmp_path / 'atlas.pt'}"]
    train("vmbas", scan.parent, own, fine_tune=True, steps=2, assignments=settings, overlays=["contrast"])
    (tmp_path / "atlas.pt").unlink()

    result = segment(scan, own, refinement_steps=[0, 0, 0])
    assert agreement(result.labels % 1000, labels_on(grid)) > 0.7 and not result.doubts
    assert result.table == read_atlas(own).table == table
    assert read_metadata(own)["network_data_format"]["outputs"]["labels"]["channel_def"]["1"] == "3rd Ventricle!"


def test_weights_refuse_another_contrast():
    opened = open_bundle("vmbas", settings={"any_contrast": True, "network::network": None})
    with pytest.raises(UsageError, match="set any_contrast=false"), opened as parser:
        parser.get_parsed_content("network")
