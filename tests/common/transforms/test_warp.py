import gzip

import nibabel as nib
import numpy as np
import pytest
import torch
from monai.data import MetaTensor
from monai.transforms import Compose
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainbundles.atlas.deformable import match_contrast
from brainbundles.atlas.registration import Alignment
from brainbundles.atlas.velocity_fields import box_points, exponentiate, sample
from brainbundles.core.grid import MNI_BOX, Grid
from brainbundles.core.scan import Scan
from brainbundles.errors import UsageError
from brainbundles.training.artefacts import random_displacement
from brainbundles.transforms import (
    AffineWarpd,
    CheckFoldingd,
    DiffeomorphicWarpd,
    KeepDeformationd,
    RegisterToTemplated,
)
from brainbundles.transforms.volume import to_image

from ...phantom import template

TO_WORLD = from_matvec(Rotation.from_euler("xz", (15, -10), degrees=True).as_matrix() * (0.9, 1.0, 0.95), (5, -8, 20))
ATLAS = MNI_BOX.coarser(4)
SCAN = Grid((30, 30, 36), np.array([[0, -3.0, 0, 50], [0, 0, 3, -75], [3, 0, 0, -20], [0, 0, 0, 1]]))
VELOCITY = random_displacement(np.random.default_rng(0), ATLAS.shape, 10, 3.0)


def on_atlas(volumes):
    return MetaTensor(torch.from_numpy(np.array(volumes)), affine=torch.from_numpy(ATLAS.affine))


def scene(**volumes):
    image = to_image(np.ones(SCAN.shape, np.float32), SCAN.affine)
    return {"image": image, "alignment": Alignment(TO_WORLD, 1.0), "velocity": VELOCITY.movedim(-1, 0), **volumes}


def places():
    """A volume whose three channels are its own MNI coordinates."""
    return on_atlas(np.moveaxis(ATLAS.points(), -1, 0).astype(np.float32))


def test_the_affine_warp_reads_each_voxel_at_its_place_in_mni_space():
    warped = AffineWarpd("places")(scene(places=places()))["places"]
    np.testing.assert_array_equal(warped.affine, SCAN.affine)
    np.testing.assert_allclose(warped.movedim(0, -1), apply_affine(np.linalg.inv(TO_WORLD), SCAN.points()), atol=1e-3)


def test_a_constant_velocity_shifts_by_itself():
    data = scene(places=places(), velocity=torch.tensor([2.0, -3.0, 1.0]).reshape(3, 1, 1, 1))
    moved, still = (warp("places")(data)["places"] for warp in (DiffeomorphicWarpd, AffineWarpd))
    np.testing.assert_allclose(moved - still, data["velocity"].expand_as(still), atol=1e-3)


@pytest.mark.parametrize("warp", [AffineWarpd, DiffeomorphicWarpd])
def test_a_compose_is_undone_on_the_grid_that_it_started_from(warp):
    steps = Compose([warp("places")])
    back = steps.inverse(steps(scene(places=places())))["places"]
    np.testing.assert_array_equal(back.affine, ATLAS.affine)
    middle = (slice(None), slice(16, 24), slice(20, 28), slice(16, 24))
    np.testing.assert_allclose(back[middle], places()[middle], atol=0.3)
    assert not back.applied_operations


def test_a_scans_own_volume_goes_to_the_mni_box():
    inside = AffineWarpd("image").inverse(scene())["image"]
    assert inside.shape[1:] == MNI_BOX.shape
    assert inside.sum() * np.linalg.det(TO_WORLD) == pytest.approx(np.prod(SCAN.shape) * SCAN.voxel_volume, rel=0.01)


def test_labels_keep_their_ids_and_probabilities_their_sum_and_images_end():
    ids = np.array([0, 7, 2**30 + 1], np.int32)
    numbers = np.digitize(np.linalg.norm(ATLAS.points(), axis=-1), [30, 50])
    maps = np.stack([numbers == k for k in range(3)]).astype(np.float32)
    data = scene(labels=on_atlas(ids[numbers][None]), maps=on_atlas(maps), ones=on_atlas(maps.sum(0)[None]))
    data["alignment"] = Alignment(from_matvec(np.eye(3), (60, 0, 0)) @ TO_WORLD, 1.0)
    out = DiffeomorphicWarpd(["labels", "maps", "ones"], ["labels", "probabilities", "image"])(data)
    seen = out["ones"][0].numpy() > 0
    assert 0.3 < seen.mean() < 0.9 and out["labels"].dtype == torch.int32
    np.testing.assert_allclose(out["maps"].sum(0), 1, atol=1e-5)
    np.testing.assert_array_equal(out["labels"][0], ids[out["maps"].argmax(0)] * seen)


def test_what_is_missing_is_named():
    with pytest.raises(UsageError, match=r"not label$"):
        AffineWarpd("a", "label")
    for key, step in (("alignment", "AlignToAtlasd"), ("velocity", "RegisterToTemplated")):
        with pytest.raises(UsageError, match=step):
            DiffeomorphicWarpd("image")({name: value for name, value in scene().items() if name != key})


def test_registration_finds_most_of_a_known_warp():
    points, true = box_points(MNI_BOX.shape), exponentiate(VELOCITY)
    image = sample(torch.from_numpy(template() / 200)[..., None], points + sample(true, points))[..., 0]
    found = RegisterToTemplated(steps=(15, 0, 0))({"image": to_image(image.numpy(), MNI_BOX.affine)})["velocity"]
    brain = points[::4, ::4, ::4][image[::4, ::4, ::4] > 0.3]
    error = sample(exponentiate(found.movedim(0, -1)), brain) - sample(true, brain)
    assert error.norm(dim=-1).mean() < 0.5 * sample(true, brain).norm(dim=-1).mean()


@pytest.mark.parametrize("power", [0.7, 1.4])
def test_another_t1_contrast_is_matched_to_the_templates(power):
    brain = torch.from_numpy(template()[::2, ::2, ::2] / 200)
    torch.testing.assert_close(match_contrast(brain**power, brain), brain, atol=1e-3, rtol=0)


def test_folds_are_doubted():
    brain = np.zeros(MNI_BOX.shape, np.float32)
    brain[60:100, 70:110, 60:100] = 1
    wild = torch.from_numpy(np.random.default_rng(0).normal(0, 40, (3, *ATLAS.shape)))
    image = to_image(brain, MNI_BOX.affine)
    assert CheckFoldingd()(scene(image=image))["measures"] == {"folded_share": 0}
    assert "folds in" in CheckFoldingd()(scene(image=image, velocity=wild))["doubts"][0]


def test_the_file_leads_from_the_scan_to_where_the_warp_reads_the_atlas():
    box = to_image(np.zeros(MNI_BOX.shape, np.float32), TO_WORLD @ MNI_BOX.affine)
    field = nib.Nifti1Image.from_bytes(gzip.decompress(KeepDeformationd()(scene(image=box))["files"]["xfm.nii.gz"]))
    assert field.shape[3:] == (1, 3) and field.header.get_intent()[0] == "vector"
    at = np.moveaxis(apply_affine(np.linalg.inv(field.affine), SCAN.points()), -1, 0)
    way = np.stack([ndimage.map_coordinates(field.get_fdata()[..., 0, k], at, order=1) for k in range(3)], -1)
    expected = DiffeomorphicWarpd("places")(scene(places=places()))["places"].movedim(0, -1)
    np.testing.assert_allclose(SCAN.points() + way * (-1, -1, 1), expected, atol=0.3)


def test_the_file_starts_where_itk_places_the_scan():
    box, shift = to_image(np.zeros(MNI_BOX.shape, np.float32), TO_WORLD @ MNI_BOX.affine), np.array([20.0, -6, 4])
    scan = Scan("a.nii", None, SCAN.affine, itk_affine=from_matvec(np.eye(3), shift) @ SCAN.affine)
    plain, moved = (
        nib.Nifti1Image.from_bytes(gzip.decompress(KeepDeformationd()(scene(image=box) | more)["files"]["xfm.nii.gz"]))
        for more in ({}, {"scan": scan})
    )
    np.testing.assert_allclose(moved.affine[:3, 3], plain.affine[:3, 3] + shift, atol=1e-3)
    np.testing.assert_allclose(moved.get_fdata(), plain.get_fdata() - shift * (-1, -1, 1), atol=0.01)
