import nibabel as nib
import numpy as np
import pytest

from brainbundles.io.formats.lazy_image import NO_ORIENTATION
from brainbundles.io.read import read_scan, source_files

from ....variants import VARIANTS, nifti


def with_fields(path, **fields):
    """Overwrites fields of an uncompressed file's header, past nibabel's checks."""
    content = path.read_bytes()
    header = nib.Nifti1Header(content[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[348:])
    return path


@pytest.fixture
def both_forms(volume, oblique, tmp_path):
    return nifti(volume, oblique, tmp_path, name="a.nii", edit=lambda image: image.set_qform(oblique, 1))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("qform_differs", "the header's sform and qform differ by up to 9.0 mm; the sform was used"),
        ("metres", "lengths were converted from metres to millimetres"),
        ("microns", "lengths were converted from microns to millimetres"),
        ("metres_in_name_only", "the header says metres, but its voxel sizes can only be millimetres"),
        ("analyze", NO_ORIENTATION),
    ],
)
def test_decisions_are_noted(name, note, volume, oblique, tmp_path):
    (given,) = read_scan(VARIANTS[name](volume, oblique, tmp_path)).notes
    assert given.startswith(note)


def test_forms_that_agree_need_no_note(both_forms):
    assert read_scan(both_forms).notes == ()


def test_forms_of_opposite_hands_follow_nibabel(both_forms, oblique):
    scan = read_scan(with_fields(both_forms, srow_x=-oblique[0]))
    np.testing.assert_array_equal(scan.affine, nib.load(both_forms).affine)
    assert "mirror images" in scan.notes[0]


@pytest.mark.parametrize("row", [0, np.nan])
def test_an_invalid_sform_gives_way_to_the_qform_or_is_refused(row, both_forms, oblique, refusal):
    scan = read_scan(with_fields(both_forms, srow_y=row))
    np.testing.assert_allclose(scan.affine, oblique, atol=1e-4)
    assert scan.notes == ("the header's sform is not valid, so its qform was used",)
    assert "no valid affine" in refusal(with_fields(both_forms, qform_code=0))


def test_an_invalid_qform_does_not_matter_beside_an_sform(both_forms, oblique, refusal):
    np.testing.assert_allclose(read_scan(with_fields(both_forms, quatern_b=5)).affine, oblique, atol=1e-4)
    assert "no valid affine" in refusal(with_fields(both_forms, sform_code=0))


def test_no_form_follows_nibabel_and_says_so(both_forms, capfd):
    scan = read_scan(with_fields(both_forms, sform_code=0, qform_code=0))
    np.testing.assert_array_equal(scan.affine, nib.load(both_forms).affine)
    assert scan.notes == (NO_ORIENTATION,)
    assert "1 mm is assumed" in read_scan(with_fields(both_forms, pixdim=0)).notes[1]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fields", [{"scl_slope": 0}, {"scl_slope": np.nan}, {"vox_offset": 0}, {"xyzt_units": 255}])
def test_fields_that_writers_leave_unset(fields, both_forms, volume):
    np.testing.assert_array_equal(read_scan(with_fields(both_forms, **fields)).data, volume)


@pytest.mark.parametrize("fields", [{"dim": [3, 9, 0, 9, 1, 1, 1, 1]}, {"datatype": 999}, {"vox_offset": 1e9}])
def test_impossible_fields(fields, both_forms, refusal):
    assert "damaged" in refusal(with_fields(both_forms, **fields))


def test_mgh_without_orientation(volume, oblique, tmp_path):
    path = VARIANTS["mgh"](volume, oblique, tmp_path)
    content = path.read_bytes()
    path.write_bytes(content[:28] + bytes(2) + content[30:])
    scan = read_scan(path)
    np.testing.assert_array_equal(scan.affine, nib.load(path).affine)
    assert scan.notes == (NO_ORIENTATION,)


def test_the_mat_file_of_spm_is_a_source_and_that_of_fsl_is_no_affine(volume, oblique, tmp_path):
    path = VARIANTS["analyze_spm"](volume, oblique, tmp_path)
    assert [file.name for file in source_files(path.with_suffix(".img"))] == ["scan.hdr", "scan.img", "scan.mat"]
    np.savetxt(path.with_suffix(".mat"), np.eye(4))
    assert read_scan(path).notes == (NO_ORIENTATION,)
