import numpy as np
import pytest

from brainbundles.io.formats.lazy_image import NO_ORIENTATION
from brainbundles.io.read import read_scan

AXES = "(0,2,0) (1,0,0) (0,0,3)"


@pytest.fixture
def write(volume, tmp_path):
    def write(fields, sizes="34 36 12", attached=True):
        header = f"NRRD0005\ntype: short\ndimension: {len(sizes.split())}\nsizes: {sizes}\nendian: big\nencoding: raw\n"
        content = volume.astype(">i2").tobytes(order="F")
        (tmp_path / "é.raw").write_bytes(content)
        (tmp_path / "a.NRRD").write_bytes(f"{header}{fields}\n\n".encode() + content * attached)
        return tmp_path / "a.NRRD"

    return write


@pytest.mark.parametrize(("space", "x", "y"), [("LPS", -1, -1), ("left-anterior-superior", -1, 1), ("RAS", 1, 1)])
def test_spaces(space, x, y, write):
    scan = read_scan(write(f"space: {space}\nspace directions: {AXES}\nspace origin: (4,5,6)"))
    np.testing.assert_array_equal(scan.affine[:3], [[0, x, 0, 4 * x], [2 * y, 0, 0, 5 * y], [0, 0, 3, 6]])
    assert scan.notes == ()


def test_spacings_alone(write):
    scan = read_scan(write("spacings: 1 2 3"))
    np.testing.assert_array_equal(scan.affine, np.diag([-1, -2, 3, 1]))
    assert scan.notes == (NO_ORIENTATION,)


def test_a_leading_axis_of_length_one_and_a_data_file_with_an_accent(write, volume):
    path = write(f"space: RAS\nspace directions: none {AXES}\ndata file: é.raw", "1 34 36 12", attached=False)
    np.testing.assert_array_equal(read_scan(path).data, volume)


@pytest.mark.parametrize(("kind", "cause"), [("RGB-color", "is a colour image"), ("list", "of 3 volumes")])
def test_several_values_a_voxel(kind, cause, write, refusal):
    fields = f"space: RAS\nspace directions: none {AXES}\nkinds: {kind} domain domain domain"
    assert cause in refusal(write(fields, "3 34 36 4"))
