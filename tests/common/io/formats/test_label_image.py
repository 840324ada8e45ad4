import gzip

import nibabel as nib
import numpy as np
import pytest
from nibabel.eulerangles import euler2mat

from brainbundles.io.formats.label_image import Stamp, encode_labels, read_stamp

STAMP = Stamp.of("0f" * 32, "größe" * 20)


@pytest.mark.parametrize(
    ("axes", "origin", "has_qform"),
    [
        (np.diag([-1, 2, 3]), 10, True),
        ((euler2mat(0.3, 0.2, 0.1) * [0.5, 1, 3]).astype(np.float32), -90.3, True),
        (np.eye(3)[[2, 0, 1]], 1e6 + 0.01, True),
        (np.array([[1, 0.2, 0], [0, 1, 0], [0, 0, 2]]), 0, False),
    ],
)
def test_the_grid_survives(tmp_path, axes, origin, has_qform):
    labels, affine = np.arange(24).reshape(2, 3, 4), nib.affines.from_matvec(axes.astype(float), [origin] * 3)
    (path := tmp_path / "a.nii.gz").write_bytes(encode_labels(labels, affine, 23, STAMP))
    image = nib.load(path)
    np.testing.assert_array_equal(image.dataobj, labels)
    np.testing.assert_allclose(image.get_sform(coded=True)[0], affine, rtol=0, atol=1e-3)
    np.testing.assert_allclose(image.header.get_zooms(), np.linalg.norm(axes, axis=0), rtol=1e-5)
    assert (image.header["qform_code"] > 0) == has_qform
    assert image.header.get_xyzt_units()[0] == "mm"
    assert read_stamp(path) == STAMP


@pytest.mark.parametrize(("largest", "dtype"), [(255, np.uint8), (256, np.uint16), (70000, np.uint32)])
def test_the_type_is_the_smallest_for_the_table(largest, dtype):
    content = encode_labels(np.ones((2, 2, 2), int), np.eye(4), largest, STAMP)
    assert nib.Nifti1Image.from_bytes(gzip.decompress(content)).get_data_dtype() == dtype
