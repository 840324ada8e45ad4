import json

import nibabel as nib
import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles import segment
from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.results.stored import StoredResult

from ...phantom import save
from ...tissue_phantom import GRID, brain, grey_and_white_dice, raw_head, threads, tissues

FAST = {f"{tissue}_map": f"{{folder}}/{{stem}}_pve_{i}.nii" for i, tissue in enumerate(("csf", "gm", "wm"))}


def network(*overlays, **settings):
    with open_bundle("plasom", ["inference", *overlays], settings) as parser:
        return parser.get_parsed_content("network")


def blurred_maps():
    """What a poor tool might give."""
    maps = np.stack([ndimage.gaussian_filter(np.float32(tissues() == tissue), 0.8) for tissue in (1, 2, 3)])
    return maps / maps.sum(0).clip(1e-6) * (tissues() > 0)


def with_maps(folder, maps):
    for i, volume in enumerate(maps):
        save(folder / f"a_pve_{i}.nii", volume, GRID.affine)
    return save(folder / "a_T1w.nii", brain(), GRID.affine)


def test_a_raw_head_gives_tissues_and_their_maps(tmp_path):
    run_config(
        "plasom", ["inference"], {"input": save(tmp_path / "a.nii", raw_head(), GRID.affine), "output_dir": tmp_path}
    )
    labels = nib.load(tmp_path / "a_desc-plasom_dseg.nii.gz").get_fdata()
    assert grey_and_white_dice(labels) > 0.9
    assert json.loads((tmp_path / "a_desc-plasom_dseg.json").read_text())["qc"]["reasons"] == []
    maps = [nib.load(path).get_fdata() for path in tmp_path.glob("a_label-*_probseg.nii.gz")]
    np.testing.assert_allclose(sum(maps), labels > 0, atol=1e-4)


def test_another_tools_maps_are_refined_within_their_own_mask(tmp_path):
    maps = blurred_maps()
    maps[:, :, :, :12] = 0
    scan = with_maps(tmp_path, maps)
    nib.save(nib.load(tmp_path / "a_pve_1.nii").as_reoriented([[1, -1], [0, 1], [2, 1]]), tmp_path / "turned.nii")
    settings = FAST | {"gm_map": tmp_path / "turned.nii", "neighbour_weight": 0.01}
    run_config("plasom", ["inference"], {"input": scan, "output_dir": tmp_path, **settings})
    labels, given = nib.load(tmp_path / "a_desc-plasom_dseg.nii.gz").get_fdata(), maps.any(0)
    assert not labels[:, :, :12].any() and labels[given].all()
    assert np.mean((labels != tissues())[given]) < 0.7 * np.mean((maps.argmax(0) + 1 != tissues())[given])
    grey, sure = nib.load(tmp_path / "a_label-GM_desc-plasom_probseg.nii.gz").get_fdata(), maps.max(0) > 0.801
    np.testing.assert_allclose(grey[sure], maps[1][sure], atol=1e-4)
    qc = json.loads((tmp_path / "a_desc-plasom_dseg.json").read_text())["qc"]
    assert not any("maps" in reason for reason in qc["reasons"]) and "turned.nii" in qc["notes"][1]


def test_in_a_folder_maps_are_no_scans_and_a_changed_map_renews_the_result(tmp_path):
    scan = with_maps(tmp_path / "in", blurred_maps())
    settings = {"input": scan.parent, "output_dir": tmp_path / "out", **FAST}
    run_config("plasom", ["inference"], settings)
    with open_bundle("plasom", settings=settings) as parser:
        writer = parser.get_parsed_content("writer")
    (found,) = writer.find([str(scan.parent)], [])
    assert found.path == scan and StoredResult(writer, found, scan_checksum(scan)).is_finished({})
    with_maps(scan.parent, blurred_maps() * 0.99)
    assert not StoredResult(writer, found, scan_checksum(scan)).is_finished({})


@pytest.mark.parametrize(
    ("change", "doubt"),
    [(lambda maps: maps[[1, 2, 0]], "check their order"), (lambda maps: np.roll(maps, 3, 2), "another scan's")],
)
def test_maps_that_do_not_fit_are_doubted(tmp_path, change, doubt):
    assert any(doubt in each for each in segment(with_maps(tmp_path, change(blurred_maps())), "plasom", **FAST).doubts)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda maps: maps[:2], "a_pve_2.nii: no such file"),
        (lambda maps: maps * 255, "scaled from 0 to 1"),
        (lambda maps: maps[:, 1:], "its grid differs"),
        (lambda maps: maps[[1, 1, 2]], "sum is far above 1"),
        (lambda maps: [0 * maps[0], *maps[1:]], "no voxel with a probability above"),
    ],
)
def test_maps_that_cannot_be_used_are_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        segment(with_maps(tmp_path, change(blurred_maps())), "plasom", **FAST)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gm_map": "gm.nii"}, "together"),
        (FAST | {"wm_map": FAST["gm_map"]}, "three different files"),
        (FAST | {"certainty": 1.0}, "certainty"),
        (FAST | {"som_side": 2}, "som_side"),
    ],
)
def test_wrong_settings_are_refused(settings, cause):
    with pytest.raises(UsageError, match=cause):
        segment("a.nii", "plasom", **settings)


def equation_4_10(x, rival, prototypes):
    distances = np.square(x - prototypes.features).sum(1)
    nearest = [np.where(prototypes.tissues == k, distances, np.inf).argmin() for k in range(3)]
    return np.array(
        [1 / (distances[w] + 0.07 * prototypes.rivals[k, w] + 0.05 * rival[k]) for k, w in enumerate(nearest)]
    )


def sum_over_nodes(x, rival, prototypes):
    distances = np.square(x - prototypes.features).sum(1)
    costs = 0.07 * prototypes.rivals[:, distances.argmin()] + 0.05 * rival
    return np.bincount(prototypes.tissues, 1 / (distances + costs[prototypes.tissues]))


@pytest.mark.parametrize(("overlays", "rule"), [(["paper"], equation_4_10), ([], sum_over_nodes)])
def test_prototypes_take_their_majoritys_tissue_and_reallocation_follows_its_rule(overlays, rule):
    rng, plasom = np.random.default_rng(0), network(*overlays, som_side=5)
    labels, centres = rng.integers(3, size=900), rng.normal(0, 0.3, (3, 15))
    features = (centres[labels] + rng.normal(0, 0.05, (900, 15))).T.astype(np.float32)
    prototypes = plasom.learn(features, np.eye(3)[:, labels])
    assert np.array_equal(np.square(prototypes.features[:, None] - centres).sum(2).argmin(1), prototypes.tissues)

    mixed, rivals = (features[:, :20] + features[:, 20:40]) / 2, rng.uniform(0, 27, (3, 20)).astype(np.float32)
    for x, rival, found in zip(mixed.T, rivals.T, plasom.reallocate(mixed, prototypes, rivals).T, strict=True):
        weights = rule(x, rival, prototypes)
        np.testing.assert_allclose(found, weights / weights.sum(), atol=1e-4)


def test_a_rare_tissue_that_is_sure_nowhere_still_gets_a_prototype():
    maps = np.eye(3)[:, 1 + np.arange(2000) % 2]
    maps[:, 0] = 0.6, 0.4, 0
    features = np.random.default_rng(0).normal(size=(15, 2000)).astype(np.float32)
    assert set(network("paper", som_side=3).learn(features, maps).tissues) == {0, 1, 2}


def test_two_threads_change_no_bit_and_the_input_is_left_alone():
    inputs, plasom = torch.from_numpy(np.concatenate([brain()[None], blurred_maps()]))[None], network()
    before = inputs.clone()
    with threads(1):
        one = plasom(inputs)
    with threads(2):
        assert plasom(inputs).equal(one)
    assert inputs.equal(before)


def test_training_gives_weights_that_the_bundle_loads(tmp_path):
    save(tmp_path / "data/a_T1w.nii", brain(), GRID.affine)
    save(tmp_path / "data/a_dseg.nii", tissues(), GRID.affine)
    train("plasom", tmp_path / "data", tmp_path / "own", assignments=["reference_labels=tissues.tsv"])
    relevance = network(checkpoint=str(tmp_path / "own/models/model.pt")).gardens.relevance
    assert relevance.norm().item() == pytest.approx(1, abs=0.01) and not relevance.equal(network().gardens.relevance)
