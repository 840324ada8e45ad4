"""Results overlay their scans in nibabel and in ITK, and what ITK saves for a scan is on its grid."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat

from brainbundles import InputError
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.io.formats.label_image import Stamp, encode_labels
from brainbundles.io.read import read_labels, read_scan

from ....variants import LPS, dicom

itk = pytest.importorskip("itk")

VOXELS = np.random.default_rng(0).integers(1, 200, (20, 21, 22)).astype(np.int16)
SCANNER = from_matvec(euler2mat(0.1, -0.2, 0.15) @ np.diag([2.0, 3, 4]), [20.5, -31, 7.25])
CENTRED = from_matvec(np.diag([2.0, 3, 4]), [-19, 5, 6])
MOVED, SHEARED = from_matvec(np.eye(3), [10, -20, 18]) @ SCANNER, SCANNER @ (np.eye(4) + 0.1 * np.eye(4, k=1))
FORMS = {
    "alike": (SCANNER, 1, SCANNER, 1),
    "two spaces": (MOVED, 4, SCANNER, 1),
    "two of the scanner": (MOVED, 1, SCANNER, 1),
    "sheared": (SHEARED, 1, SCANNER, 1),
    "mirrored about the middle": (np.diag([-1, 1, 1, 1]) @ CENTRED, 2, CENTRED, 1),
    "sform alone, scaled": (np.diag([1.1, 1.1, 1.1, 1]) @ MOVED, 2, SCANNER, 0),
    "qform alone": (MOVED, 0, SCANNER, 1),
    "none": (MOVED, 0, SCANNER, 0),
}


def affine_of(image):
    return LPS @ from_matvec(np.array(image.GetDirection()) * np.array(image.GetSpacing()), np.array(image.GetOrigin()))


def check(scan, in_itk, folder):
    """Returns the path of a result for `scan`, which ITK has read as `in_itk`."""
    labels = scan.data.astype(np.uint8)
    (path := folder / "result.nii.gz").write_bytes(encode_labels(labels, scan.affine, 200, Stamp(), scan))
    np.testing.assert_allclose(affine_of(itk.imread(path)), affine_of(in_itk), atol=1e-3)
    for name in ("drawn.nii.gz", "drawn.nrrd"):
        drawn = itk.image_from_array(np.ascontiguousarray(labels.T, np.int16))
        drawn.CopyInformation(in_itk)
        itk.imwrite(drawn, folder / name)
        np.testing.assert_array_equal(on_reference_grid(read_labels(folder / name), scan), labels)
        np.testing.assert_array_equal(on_reference_grid(read_labels(path), read_labels(folder / name)), labels)
    drawn.SetOrigin(np.array(drawn.GetOrigin()) + 1)
    itk.imwrite(drawn, folder / name)
    with pytest.raises(InputError, match="its grid differs"):
        on_reference_grid(read_labels(folder / name), scan)
    return path


@pytest.mark.parametrize("name", FORMS)
def test_a_nifti_scan(name, tmp_path):
    image = nib.Nifti1Image(VOXELS, None)
    image.header.set_sform(*FORMS[name][:2])
    image.header.set_qform(*FORMS[name][2:])
    image.to_filename(path := tmp_path / "scan.nii")
    result, source = nib.load(check(read_scan(path), itk.imread(path), tmp_path)), nib.load(path)
    np.testing.assert_array_equal(result.affine, source.affine)
    assert [result.header[code] for code in ("sform_code", "qform_code")] == [*FORMS[name][1::2]]


def test_a_tilted_dicom_series(tmp_path):
    tilted = SCANNER @ from_matvec(np.array([[1, 0, 0], [0, 1, 0.3], [0, 0, 1]]))
    folder = dicom(VOXELS, tilted, tmp_path)
    np.testing.assert_allclose(
        nib.load(check(read_scan(folder), itk.imread(folder), tmp_path)).affine, tilted, atol=1e-3
    )
