"""Our transforms between MONAI's own."""

import nibabel as nib
import numpy as np
import pytest
import torch
from monai import transforms as monai
from monai.data import DataLoader, Dataset, decollate_batch

from brainbundles import transforms as ours
from brainbundles.core.grid import MNI_BOX, Grid
from brainbundles.errors import InputError, UsageError
from brainbundles.transforms.volume import to_image

from ...phantom import agreement, brain_on, dice, head_on, labels_on, save

# Stored as posterior, superior, left, in voxels of three sizes.
SCAN = Grid((110, 76, 62), np.array([[0, 0, -3, 91.5], [-2, 0, 0, 92], [0, 2.5, 0, -91], [0, 0, 0, 1]]))
ALL = ("image", "mask", "label")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, labels = tmp_path_factory.mktemp("own"), labels_on(SCAN).astype(np.int16)
    volumes = {"image": head_on(SCAN).astype(np.int16), "label": labels, "mask": np.uint8(255) * (brain_on(SCAN) > 30)}
    return {key: str(save(folder / f"{key}.nii", volume, SCAN.affine)) for key, volume in volumes.items()}


def stored(path):
    return np.asarray(nib.load(path).dataobj)


def test_scores_in_the_atlas_box_go_back_through_a_loader_and_are_saved_on_the_scans_grid(files, tmp_path):
    steps = monai.Compose(
        [
            monai.LoadImaged(["image", "label"], ensure_channel_first=True, dtype=None),
            monai.Orientationd(["image", "label"], "RAS", labels=None),
            ours.ZeroBackgroundd(),
            ours.FindBraind(),
            ours.AlignToAtlasd(labels="label"),
            ours.NormaliseIntensityd(),
            monai.CenterSpatialCropd(["image", "label"], (152, 184, 152)),
            monai.SelectItemsd(["image", "label"]),
        ]
    )
    (data,) = decollate_batch(next(iter(DataLoader(Dataset([files], steps)))))
    assert agreement(data["label"][0].numpy(), labels_on(MNI_BOX)[4:-4, 4:-4, 4:-4]) > 0.7
    brain = data["label"].as_tensor() > 0
    data |= {"pred": data["label"].clone(), "scores": torch.cat([~brain, brain]).float()}
    data["scores"] = data["image"].new_tensor(data["scores"].numpy())
    back = monai.Compose(
        [
            monai.Invertd(["pred", "scores"], steps, "image", nearest_interp=[True, False]),
            monai.SaveImaged("pred", output_dir=tmp_path, separate_folder=False, print_log=False),
        ]
    )(data)
    written, truth = nib.load(tmp_path / "image_trans.nii.gz"), stored(files["label"])
    np.testing.assert_allclose(written.affine, SCAN.affine, atol=1e-4)
    assert agreement(written.get_fdata(), truth) > 0.999
    assert dice(back["scores"].numpy().argmax(0) == 1, truth > 0) > 0.999
    assert len(np.unique(back["scores"])) > 100


def test_a_crop_is_undone_exactly_and_as_often_as_asked(files):
    steps = monai.Compose([monai.LoadImaged(ALL, ensure_channel_first=True, dtype=None), ours.CropToBraind("label")])
    cropped, mask = steps(files), stored(files["mask"]) > 0
    assert nib.aff2axcodes(cropped["label"].affine) == ("R", "A", "S")
    assert cropped["label"].shape == cropped["image"].shape and cropped["image"].numel() < 0.7 * mask.size
    for _ in range(2):
        back = steps.inverse(cropped)
        np.testing.assert_allclose(back["image"][0], stored(files["image"]) * mask, atol=1e-3)
        np.testing.assert_array_equal(back["label"][0].numpy()[mask], stored(files["label"])[mask])
        np.testing.assert_array_equal(back["label"].affine, SCAN.affine)
        assert back["label"].dtype == torch.int16 and not back["image"].applied_operations


@pytest.mark.parametrize("load", [ours.ReadScand(), monai.LoadImaged("image", ensure_channel_first=True)])
def test_the_steps_of_a_tissue_bundle_keep_the_way_back_and_the_files_name(files, load):
    steps = monai.Compose([load, ours.MaskBraind(files["mask"]), ours.CropToBraind(), ours.CorrectBiasd()])
    back = steps.inverse(steps({"image": files["image"]}))["image"]
    np.testing.assert_array_equal(back[0] > 0, stored(files["mask"]) > 0)
    assert back.meta["filename_or_obj"] == files["image"]


CUBE = to_image(np.arange(512, dtype=np.float32).reshape(8, 8, 8), np.eye(4))


@pytest.mark.parametrize("step", [ours.ZeroBackgroundd, ours.FindBraind, ours.AlignToAtlasd, ours.CropToBraind])
@pytest.mark.parametrize("image", [CUBE[0], torch.cat([CUBE, CUBE]), CUBE.as_tensor(), "head.nii"])
def test_an_image_of_another_form_is_refused(step, image):
    with pytest.raises(UsageError, match="ensure_channel_first"):
        step()({"image": image, "mask": CUBE})


@pytest.mark.parametrize("step", [ours.AlignToAtlasd(), ours.CropToBraind()])
def test_a_missing_misplaced_or_empty_mask_is_refused(step):
    with pytest.raises(UsageError, match="put FindBraind before it"):
        step({"image": CUBE})
    with pytest.raises(UsageError, match="not on the grid"):
        step({"image": CUBE, "mask": monai.Flip(0)(CUBE)})
    with pytest.raises(InputError, match="mask is empty"):
        step({"image": CUBE, "mask": CUBE * 0})


def test_intensities_are_normalised_only_after_the_alignment():
    with pytest.raises(UsageError, match="put AlignToAtlasd before it"):
        ours.NormaliseIntensityd()({"image": CUBE})
