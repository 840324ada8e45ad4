import os
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest

from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan, source_files

from ....variants import dicom, on_grid_of


def edit(file, **elements):
    dataset = pydicom.dcmread(file)
    dataset.update(elements)
    dataset.save_as(file)


def shift(file, by):
    edit(file, ImagePositionPatient=[f"{x:.5f}" for x in np.add(pydicom.dcmread(file).ImagePositionPatient, by)])


@pytest.fixture
def series(volume, oblique, tmp_path):
    return dicom(volume, oblique, tmp_path)


def test_real_series_equals_its_conversion_by_dcm2niix(data_dir, tmp_path):
    if not shutil.which("dcm2niix"):
        pytest.skip("dcm2niix is not installed")
    shutil.unpack_archive(data_dir / "scans/studyforrest_dicom.tar.xz", tmp_path / "series")
    (found,) = find_scans(tmp_path / "series")
    subprocess.run(["dcm2niix", "-z", "n", "-f", "t1", "-o", tmp_path, found.path], check=True, capture_output=True)
    scan, converted = read_scan(found.path), nib.load(tmp_path / "t1.nii")
    data, affine = on_grid_of(scan.data, scan.affine, converted.affine)
    assert np.array_equal(data, converted.dataobj)
    assert np.abs(affine - converted.affine).sum(axis=1).max() * max(data.shape) < 0.05
    assert scan.notes == ()


@pytest.mark.parametrize("name", ["jpeg_ls_lossless", "jp2klossless", "RLE", "bigendian"])
def test_pixels_that_other_programs_encoded(name, tmp_path):
    samples = Path(pydicom.__file__).parent / "data" / "test_files"
    for index in range(12):
        file = shutil.copy(samples / f"MR_small_{name}.dcm", tmp_path / f"{index}")
        shift(file, [0, 0, index])
    expected = pydicom.dcmread(samples / "MR_small.dcm").pixel_array
    np.testing.assert_array_equal(read_scan(tmp_path).data[..., 5], expected.T)


def test_gantry_tilt_is_a_shear(series, oblique):
    untilted = read_scan(series).affine
    for index, file in enumerate(source_files(series)):
        shift(file, index * oblique[:3, 1] * [-1, -1, 1])
    scan = read_scan(series)
    np.testing.assert_allclose(scan.affine[:3, 2], untilted[:3, 2] + oblique[:3, 1], atol=1e-4)
    assert scan.notes == ("the slices are tilted by 12.7°, which the affine keeps as a shear",)


def test_rescale_slope(volume, oblique, tmp_path):
    assert read_scan(dicom(volume, oblique, tmp_path, RescaleSlope=0.25)).data.max() == volume.max() / 4


def test_a_negative_is_inverted(volume, oblique, tmp_path):
    scan = read_scan(dicom(4000 - volume, oblique, tmp_path, PhotometricInterpretation="MONOCHROME1"))
    np.testing.assert_array_equal(on_grid_of(scan.data, scan.affine, oblique)[0], volume)


def test_missing_slices(series, refusal):
    files = source_files(series)
    for index in (4, 5, 9):
        files[index].unlink()
    assert (
        f"missing DICOM slices: 3 of 12, the first next to image {pydicom.dcmread(files[3]).InstanceNumber};"
        in refusal(series)
    )


def test_every_other_slice_missing(volume, oblique, tmp_path, refusal):
    folder = dicom(volume.repeat(2, axis=2), oblique, tmp_path, SpacingBetweenSlices=4)
    for index, file in enumerate(source_files(folder)):
        file.unlink() if index % 2 else edit(file, InstanceNumber=index + 1)
    assert "missing DICOM slices: 11 of 23" in refusal(folder)


def test_uneven_slices(series, refusal):
    shift(source_files(series)[5], [0, 0, 1.3])
    assert "unevenly placed" in refusal(series)


@pytest.mark.parametrize("count", [1, 12])
def test_slices_that_were_sent_twice_are_read_once(count, series):
    expected = read_scan(series)
    for file in source_files(series)[-count:]:
        edit(shutil.copy(file, f"{file}_again"), SOPInstanceUID=pydicom.uid.generate_uid())
    scan = read_scan(series)
    assert np.array_equal(scan.data, expected.data) and np.array_equal(scan.affine, expected.affine)
    assert scan.notes == (f"DICOM slices that came twice were read once ({count})",)


def test_time_series(volume, oblique, tmp_path, refusal):
    dicom(volume, oblique, tmp_path)
    folder = dicom(volume * 2, oblique, tmp_path, series=2, SeriesInstanceUID="2.25.1.1", SeriesNumber=1)
    assert "24 DICOM images at 12 slice positions, as a time series" in refusal(folder)


@pytest.mark.parametrize(("count", "cause"), [(1, "single 2D slice"), (3, "only 3 slices")])
def test_few_slices(count, cause, volume, oblique, tmp_path, refusal):
    assert cause in refusal(dicom(volume[..., 1 : 1 + count], oblique, tmp_path) / "IM1_0000")


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ({"PhotometricInterpretation": "PALETTE COLOR"}, "is a colour image"),
        ({"ImagePositionPatient": None}, "does not say where its DICOM slices lie"),
        ({"Rows": 30000, "Columns": 30000}, "is too large"),
    ],
)
def test_refused_from_the_headers(elements, cause, volume, oblique, tmp_path, refusal):
    assert cause in refusal(dicom(volume, oblique, tmp_path, **elements))


@pytest.mark.parametrize("syntax", ["ExplicitVRLittleEndian", "JPEGLosslessSV1", "JPEGLSLossless", "JPEG2000Lossless"])
def test_a_truncated_slice(syntax, volume, oblique, tmp_path, refusal):
    folder = dicom(volume, oblique, tmp_path, syntax=syntax)
    file = source_files(folder)[4]
    os.truncate(file, file.stat().st_size - 300)
    assert f"truncated DICOM file, that of image {int(file.name[-4:]) + 1};" in refusal(folder)


def test_an_unreadable_file_is_noted_at_the_end_and_refused_within(series, refusal):
    files = source_files(series)
    os.truncate(files[0], 300)
    assert [note.code for note in read_scan(series).notes] == ["left_out"]
    os.truncate(files[5], 300)
    assert "missing DICOM slices: 1 of 11" in refusal(series)


def test_a_compression_that_is_not_supported(volume, oblique, tmp_path, refusal):
    folder = dicom(volume, oblique, tmp_path, syntax="JPEGLosslessSV1")
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes().replace(b"1.2.840.10008.1.2.4.70", b"1.2.840.10008.1.2.4.92"))
    assert "export it uncompressed" in refusal(folder)
