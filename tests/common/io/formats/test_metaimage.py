import numpy as np
import pytest

from brainbundles.io.formats.lazy_image import NO_ORIENTATION
from brainbundles.io.read import read_scan


@pytest.fixture
def write(volume, tmp_path):
    def write(fields, sizes="34 36 12", data_file="a.raw", before=b""):
        (tmp_path / "a.raw").write_bytes(before + volume.astype("<f4").tobytes(order="F"))
        lines = [f"NDims = {len(sizes.split())}", f"DimSize = {sizes}", "ElementType = MET_FLOAT", *fields]
        (tmp_path / "a.MHD").write_bytes("\r\n".join([*lines, f"ElementDataFile = {data_file}"]).encode())
        return tmp_path / "a.MHD"

    return write


def test_each_row_of_the_matrix_is_a_voxel_axis_in_lps(write):
    scan = read_scan(write(["Orientation = 0 1 0 0 0 1 1 0 0", "ElementSize = 1 2 3", "Position = 4 5 6"]))
    np.testing.assert_array_equal(scan.affine[:3], [[0, 0, -3, -4], [-1, 0, 0, -5], [0, 2, 0, 6]])


@pytest.mark.parametrize("size", [7, -1])
def test_a_foreign_header_is_skipped(size, write, volume):
    scan = read_scan(write([f"HeaderSize = {size}"], sizes="34 36 12 1", before=b"foreign"))
    np.testing.assert_array_equal(scan.data, volume)
    assert scan.notes == (NO_ORIENTATION,)


def test_refusals(write, refusal):
    assert "colour" in refusal(write(["ElementNumberOfChannels = 3"], sizes="34 36 4"))
    assert "time series" in refusal(write([], sizes="34 36 6 2"))
    assert "2D" in refusal(write([], sizes="34 36"))
    assert "a file a slice" in refusal(write([], data_file="slice%03d.raw 1 12 1"))
