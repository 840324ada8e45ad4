import nibabel as nib
import numpy as np
import pytest
import torch
from monai.data import MetaTensor

from brainbundles import UsageError
from brainbundles.core.findings import root_causes
from brainbundles.transforms import CheckBraind, ReadScand
from brainbundles.transforms.volume import to_image

from ...variants import LPS, nifti

AFFINE = nib.affines.from_matvec(np.diag([-2.0, 3, 4]), [5, 6, 7])
VOXELS = np.random.default_rng(0).integers(1, 100, (20, 21, 22)).astype(np.int16)


@pytest.mark.parametrize("channel", [False, True])
@pytest.mark.parametrize(
    "meta",
    [
        {"affine": AFFINE},
        {"affine": LPS @ AFFINE, "space": "LPS"},
        {"affine": AFFINE, "space": "LPS", "nifti_affine_transform": AFFINE},
    ],
    ids=["RAS", "LPS", "Deploy"],
)
def test_a_tensor_is_read_as_its_file_is(meta, channel):
    data = ReadScand("t1")({"t1": MetaTensor(VOXELS[None] if channel else VOXELS, meta=meta)})
    assert data["t1"].dtype == torch.float32 and data["doubts"] == ()
    np.testing.assert_array_equal(data["t1"], VOXELS[None])
    np.testing.assert_array_equal(data["scan"].affine, AFFINE)


def test_an_array_has_no_place_in_space():
    with pytest.raises(UsageError, match="without an affine"):
        ReadScand()({"image": VOXELS})


@pytest.mark.parametrize(
    ("sform", "qform", "words"),
    [
        (AFFINE, AFFINE, None),
        (AFFINE + 9 * np.eye(4, k=3), AFFINE, None),
        (np.eye(4) + 9 * np.eye(4, k=3), None, None),
        (np.eye(4), None, "is the identity"),
        (LPS, LPS, "is the identity"),
        (np.diag([-1, 1, 1, 1]) @ AFFINE, AFFINE, "mirror images"),
        (np.diag([1.1, 1.1, 1.1, 1]) @ AFFINE, AFFINE, "disagree on the voxel size"),
        (None, None, "which way the head lies"),
    ],
)
def test_a_guess_of_the_reader_is_a_doubt(sform, qform, words, tmp_path):
    image = nib.Nifti1Image(VOXELS, None)
    image.header.set_sform(sform, int(sform is not None))
    image.header.set_qform(qform, int(qform is not None))
    image.to_filename(tmp_path / "a.nii")
    assert [words in doubt for doubt in ReadScand()({"image": tmp_path / "a.nii"})["doubts"]] == [True] * bool(words)


def test_a_lost_voxel_size_is_named_in_the_place_of_the_volume(tmp_path):
    data = ReadScand()({"image": nifti(VOXELS, np.eye(4), tmp_path)})
    (doubt,) = root_causes(CheckBraind()({**data, "mask": to_image(VOXELS > 0, np.eye(4))})["doubts"])
    assert "identity" in doubt
