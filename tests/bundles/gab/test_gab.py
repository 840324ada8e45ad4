import json

import nibabel as nib
import numpy as np
import pytest
import torch

from brainbundles import segment
from brainbundles.bundle.opening import run_config
from brainbundles.core.grid import Grid
from brainbundles.errors import InputError, UsageError
from brainbundles.transforms import CheckT1d

from ...phantom import dice, save
from ...tissue_phantom import GRID, brain, grey_and_white_dice, raw_head, tissues

IDS = np.array([0, 7, 300, 2_000_000_000], np.int32)


@pytest.fixture
def put(tmp_path):
    return lambda name, data, affine=GRID.affine: str(save(tmp_path / f"{name}.nii.gz", data, affine))


@pytest.fixture
def masks(put):
    """Settings that spare the time of finding two brains."""
    return dict.fromkeys(["target_mask", "atlas_mask"], put("mask", tissues()))


def strokes():
    painted = np.zeros_like(tissues())
    painted[:, 30:35], painted[:, :, 34:37] = tissues()[:, 30:35], tissues()[:, :, 34:37]
    return painted


def test_a_raw_head_seeds_itself(put):
    result = segment(put("head", raw_head()), "gab")
    assert grey_and_white_dice(result.labels) > 0.9 and result.doubts == ()
    assert list(result.probabilities) == ["CSF", "GM", "WM"]
    np.testing.assert_allclose(sum(result.probabilities.values()), result.brain_mask, atol=1e-4)


def test_painting_fills_the_brain_keeps_every_stroke_and_goes_again(put, masks, tmp_path):
    painted, out = strokes(), tmp_path / "out"
    painted[20, 35, 36], painted[0, 0, 0] = 1, 3  # against the image, and outside the brain
    settings = {"input": put("scan", brain()), "output_dir": out, "target_mask": masks["target_mask"]}
    run_config("gab", ["inference"], settings | {"atlas_labels": put("painted", IDS[painted])})
    labels = np.asarray(nib.load(out / "scan_desc-gab_dseg.nii.gz").dataobj)
    assert np.array_equal(labels[painted > 0], IDS[painted[painted > 0]])
    assert grey_and_white_dice(labels, IDS[2:]) > 0.9
    assert nib.load(out / "scan_label-7_desc-gab_probseg.nii.gz").get_fdata()[20, 35, 36] == 1

    (tmp_path / "painted.tsv").write_text("index\tname\ttissue\n300\tRind\tGM\n")
    run_config("gab", ["inference"], settings | {"atlas_labels": tmp_path / "painted.nii.gz"})
    assert sorted(path.name.split("_")[1] for path in out.glob("*probseg*")) == [
        "label-2000000000",
        "label-7",
        "label-GM",
    ]
    assert "Rind" in json.loads((out / "scan_desc-gab_dseg.json").read_text())["volumes_mm3"]["labels"]


def test_a_partial_atlas_on_a_finer_grid_labels_a_scan_however_it_is_stored(put):
    fine = np.diag([1, 1, 0.5, 1])
    atlas = {
        "atlas_image": put("atlas", 5 * brain(1).repeat(2, 2), GRID.affine @ fine),
        "atlas_labels": put("labels", strokes().repeat(2, 2), GRID.affine @ fine),
        "atlas_mask": put("mask", tissues().repeat(2, 2), GRID.affine @ fine),
    }
    image = nib.Nifti1Image(brain(), GRID.affine)
    turn = [[2, -1], [0, 1], [1, -1]]
    result, turned = (segment(each, "gab", **atlas) for each in (image, image.as_reoriented(turn)))
    assert grey_and_white_dice(result.labels) > 0.9 and result.doubts == ()
    assert [label.tissue for label in result.table] == ["CSF", "GM", "WM"]
    assert np.array_equal(nib.apply_orientation(result.labels, turn), turned.labels)


def test_only_location_tells_left_from_right(put, masks):
    labels = np.where(tissues() == 3, 3 + (GRID.points()[..., 0] > 0), tissues()).astype(np.uint8)
    scan = put("scan", brain())
    atlas = {"atlas_image": put("atlas", brain(1)[::-1]), "atlas_labels": put("labels", labels), "denoise": False}
    blind, located = (
        segment(scan, "gab", location_weight=weight, patch_size=3, **atlas, **masks) for weight in (0.0, 2.0)
    )
    assert dice(located.labels == 4, labels == 4) > 0.95 > dice(blind.labels == 4, labels == 4) + 0.1


def test_another_contrast_is_doubted_unless_the_atlas_has_it_too(put, masks):
    scan, labels = put("t2", brain(levels=(1000, 650, 400))), put("labels", strokes())
    same = segment(scan, "gab", atlas_labels=labels, target_mask=masks["target_mask"])
    assert same.doubts == () and grey_and_white_dice(same.labels) > 0.85
    other = segment(scan, "gab", atlas_image=put("atlas", brain()), atlas_labels=labels, denoise=False, **masks)
    assert "The scan's contrast is not the atlas's" in other.doubts[0]


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("shifted", "its grid differs from that of .*scan.nii.gz"),
        ("cropped", "its grid differs"),
        ("empty", "nothing is painted in it"),
        ("outside", "nothing is painted within the brain mask"),
        ("image", "different values, above the limit of 500"),
    ],
)
def test_labels_that_cannot_serve_are_named(put, masks, kind, message):
    maps = {"cropped": strokes()[1:], "empty": 0 * strokes(), "outside": tissues() == 0, "image": brain()}
    affine = Grid.centred(GRID.shape, 3.0, (9, 9, 9)).affine if kind == "shifted" else GRID.affine
    labels = put("labels", maps.get(kind, strokes()).astype(np.int16), affine)
    with pytest.raises(InputError, match=f"labels.nii.gz: .*{message}"):
        segment(put("scan", brain()), "gab", atlas_labels=labels, target_mask=masks["target_mask"])


def test_wrong_settings_are_refused(put):
    scan = put("scan", brain())
    for settings, message in [
        ({"atlas_image": scan}, "atlas_image needs atlas_labels"),
        ({"singular_value": "svd"}, "not one of som, pca, mean, random"),
    ]:
        with pytest.raises(UsageError, match=message):
            segment(scan, "gab", **settings)


def test_training_gives_priors_that_evaluation_can_use(put, masks, tmp_path):
    put("data/a_T1w", brain())
    put("data/a_dseg", tissues())
    settings = {"data_dir": tmp_path / "data", "output_dir": tmp_path, "reference_labels": "tissues.tsv"}
    run_config("gab", ["train"], settings)
    assert torch.load(tmp_path / "models/model.pt")["priors"].amax((1, 2, 3)).min() > 0.8
    own = {"checkpoint": str(tmp_path / "models/model.pt"), "target_mask": masks["target_mask"], "denoise": False}
    run_config("gab", ["inference", "evaluate"], settings | own)
    assert np.loadtxt(tmp_path / "dice.tsv", skiprows=1, usecols=2)[1:].min() > 0.9

    own |= {"by_tissue": False, "atlas_labels": put("data/a_dseg", 10 * tissues())}
    run_config("gab", ["inference", "evaluate"], settings | own)
    assert np.loadtxt(tmp_path / "dice.tsv", skiprows=1, usecols=(1, 2)).tolist() == [[10, 1], [20, 1], [30, 1]]


def test_with_dots_of_paint_every_voxel_is_matched(put, masks):
    painted = tissues() * (np.random.default_rng(0).random(GRID.shape) < 0.003)
    settings = {"atlas_labels": put("dots", painted), "target_mask": masks["target_mask"], "denoise": False}
    result, dense = (segment(put("scan", brain()), "gab", sparsity=count, **settings) for count in (4, 1))
    np.testing.assert_allclose(sum(result.probabilities.values()), result.brain_mask, atol=1e-4)
    assert grey_and_white_dice(result.labels) > 0.75 and np.array_equal(result.labels, dense.labels)


def test_a_second_round_of_paint_repeats_no_preparation_but_another_scan_or_setting_does(put, monkeypatch):
    calls, apply = [], CheckT1d.apply
    monkeypatch.setattr(CheckT1d, "apply", lambda self, data: calls.append(1) or apply(self, data))
    head = raw_head() + 3  # unlike that of any other test
    scan, more = put("head", head), strokes()
    first = segment(scan, "gab", atlas_labels=put("first", strokes()))
    more[30:33] = tissues()[30:33] * first.brain_mask[30:33]
    second = segment(scan, "gab", atlas_labels=put("second", more))
    again = segment(put("copy", head), "gab", atlas_labels=put("first", strokes()))
    assert len(calls) == 1 and not np.array_equal(first.labels, second.labels)
    assert np.array_equal(first.labels, again.labels) and first.measures == again.measures
    assert again.scan.path.name == "copy.nii.gz"

    wider = segment(scan, "gab", atlas_labels=put("first", strokes()), mask_margin=4.0)
    assert wider.brain_mask.sum() > first.brain_mask.sum()
    segment(put("head", head[::-1]), "gab", atlas_labels=put("first", strokes()[::-1]))
    assert len(calls) == 3
