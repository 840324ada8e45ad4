import gzip
import os
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from brainbundles.io.read import read_labels, read_scan, read_volume, source_files

from ...variants import CHANGED, VARIANTS, nifti, on_grid_of

FORMATS = ["nifti", "nifti_uncompressed", "nifti_2", "nifti_pair", "mgz", "mgh", "analyze", "minc_1", "minc_2"]
FORMATS += ["nrrd", "nrrd_detached", "metaimage", "metaimage_compressed", "dicom_enhanced", "dicom_enhanced_compressed"]


@pytest.mark.parametrize("name", VARIANTS)
def test_every_form_gives_the_same_voxels_at_the_same_places(name, volume, oblique, tmp_path, capfd, recwarn):
    path = VARIANTS[name](volume, oblique, tmp_path)
    recwarn.clear()
    scan = read_scan(path)
    data, affine = on_grid_of(scan.data, scan.affine, oblique)
    assert scan.path == path
    assert scan.data.dtype == np.float32
    assert scan.data.flags.writeable
    if CHANGED.get(name) == "scaled":
        np.testing.assert_allclose(data / data.max(), volume / volume.max(), rtol=1e-6)
    else:
        np.testing.assert_array_equal(data, volume)
    if CHANGED.get(name) == "moved":
        np.testing.assert_allclose(nib.affines.voxel_sizes(affine), [1.1, 0.9, 4.0], atol=1e-4)
    else:
        np.testing.assert_allclose(affine, oblique, atol=1e-4)
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


@pytest.mark.parametrize("name", FORMATS)
def test_an_ordinary_file_has_no_notes(name, volume, oblique, tmp_path):
    assert len(read_scan(VARIANTS[name](volume, oblique, tmp_path)).notes) == (name == "analyze")


def test_stored_axis_order_and_shear_are_kept(volume, oblique, tmp_path):
    volume, affine = volume.transpose(2, 0, 1), oblique[:, [2, 0, 1, 3]]
    affine[1, 0] += 1.5
    scan = read_scan(nifti(volume, affine, tmp_path))
    np.testing.assert_array_equal(scan.data, volume)
    np.testing.assert_allclose(scan.affine, affine, atol=1e-5)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u8"])
def test_other_integer_types(dtype, volume, oblique, tmp_path):
    np.testing.assert_array_equal(read_scan(nifti(volume % 128, oblique, tmp_path, dtype=dtype)).data, volume % 128)


def test_nan_around_z_scores_becomes_the_darkest_value(volume, oblique, tmp_path):
    scores = np.where(volume, (volume - 1500) / 500, np.nan)
    scan = read_scan(nifti(scores, oblique, tmp_path, dtype="f4"))
    assert scan.data[0, 0, 0] == np.float32(np.nanmin(scores))
    assert scan.notes == (f"voxels that are NaN or infinite ({(volume == 0).sum():,}) were taken as background",)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("kept", [0.01, 0.6])
def test_truncated(name, kept, volume, oblique, tmp_path, refusal):
    path = VARIANTS[name](volume, oblique, tmp_path)
    file = source_files(path)[-1]
    os.truncate(file, int(file.stat().st_size * kept))
    assert "damaged" in refusal(path)


@pytest.mark.parametrize("name", ["nifti", "mgz", "minc_1_compressed", "minc_2", "nrrd", "metaimage_compressed"])
def test_one_wrong_bit_in_compressed_voxels(name, volume, oblique, tmp_path, refusal):
    path = VARIANTS[name](volume, oblique, tmp_path)
    content = bytearray(path.read_bytes())
    content[-6000] ^= 1
    path.write_bytes(content)
    assert "damaged" in refusal(path)


def test_a_wrong_gzip_checksum_is_seen_but_stray_bytes_do_no_harm(volume, oblique, tmp_path, refusal):
    path = nifti(volume, oblique, tmp_path)
    content = path.read_bytes()
    path.write_bytes(content + b"\r\n")
    np.testing.assert_array_equal(read_scan(path).data, volume)
    path.write_bytes(content[:-8] + bytes(4) + content[-4:])
    assert "CRC" in refusal(path)


@pytest.mark.parametrize("extension", [".nii", ".nii.gz", ".hdr", ".mgz", ".mnc", ".nrrd", ".mha", ".png", ""])
def test_not_an_image(extension, tmp_path, refusal):
    path = tmp_path / f"page{extension}"
    path.write_text("<html>Please log in</html>\n" * 50)
    assert "not an image" in refusal(path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nii.gz", b"", "is an empty file"),
        ("a.nii.gz", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.zip", b"PK\3\4", "unpack it"),
        ("a.tar.gz", b"\x1f\x8b", "unpack it"),
        ("a.img", bytes(100), "no header"),
        ("a.dcm", b"hello", "damaged"),
    ],
)
def test_files_that_stand_in_for_a_scan(name, content, cause, tmp_path, refusal):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


def test_missing(tmp_path, refusal):
    assert "no such file" in refusal(tmp_path / "a.nii")
    assert "no other scan" in refusal(tmp_path)
    (tmp_path / "a.nii").symlink_to("absent")
    assert "datalad get" in refusal(tmp_path / "a.nii")


@pytest.mark.parametrize("name", ["nifti_pair", "nrrd_detached", "metaimage_detached_big_endian"])
def test_a_header_comes_before_its_voxels_and_needs_them(name, volume, oblique, tmp_path, refusal):
    path = VARIANTS[name](volume, oblique, tmp_path)
    header, voxels = source_files(path)
    assert header == path
    voxels.unlink()
    assert "header without its voxels" in refusal(path)


@pytest.mark.parametrize(
    ("error", "cause"),
    [(PermissionError(), "permission denied"), (MemoryError(), "fit in memory"), (ImportError(name="x"), "package x")],
)
def test_faults_of_the_machine_are_not_called_damage(error, cause, volume, oblique, tmp_path, refusal, monkeypatch):
    def fail(*args, **kwargs):
        raise error

    path = nifti(volume, oblique, tmp_path)
    monkeypatch.setattr(gzip, "open", fail)
    assert cause in refusal(path)


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_blank(value, tmp_path, refusal):
    path = nifti(np.full((20, 20, 20), value), np.eye(4), tmp_path, dtype="f4")
    assert "is blank" in refusal(path)
    assert (read_volume(path).data == np.nan_to_num(value)).all()


@pytest.mark.parametrize(
    ("shape", "dtype", "cause"),
    [
        ((20, 20), "i2", "single 2D slice"),
        ((20, 1, 20), "i2", "single 2D slice"),
        ((20, 20, 5), "i2", "only 5 slices"),
        ((200, 12, 200), "i2", "only 12 slices"),
        ((9, 9, 9, 30), "i2", "time series or other 4D image of 30 volumes"),
        ((9, 9, 1, 30), "i2", "time series"),
        ((9, 9, 9, 3), "u1", "colour"),
        ((9, 9, 9, 1, 3), "f4", "3 values a voxel"),
        ((9, 9, 9), np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")]), "is a colour image"),
        ((9, 9, 9), "c8", "complex numbers"),
    ],
)
def test_not_one_volume_of_grey_values(shape, dtype, cause, tmp_path, refusal):
    data = np.random.default_rng(0).integers(0, 100, shape)
    assert cause in refusal(nifti(data, np.eye(4), tmp_path, dtype=dtype))


@pytest.mark.parametrize("scale", [0.001, 1000])
def test_lengths_in_a_unit_that_the_header_does_not_name(scale, volume, oblique, tmp_path, refusal):
    assert "fits no head" in refusal(nifti(volume, np.diag([scale, scale, scale, 1]) @ oblique, tmp_path))


def test_size_is_refused_from_the_header_alone(tmp_path, refusal):
    header, mgh = nib.Nifti1Header(), nib.MGHImage.header_class()
    for one in (header, mgh):
        one.set_data_shape((2000, 2000, 2000))
    headers = {
        "a.nii.gz": gzip.compress(header.binaryblock),
        "a.mgz": gzip.compress(mgh.binaryblock),
        "a.nrrd": b"NRRD0004\ntype: short\ndimension: 3\nsizes: 2000 2000 2000\nencoding: raw\n\n",
        "a.mha": b"NDims = 3\nDimSize = 2000 2000 2000\nElementType = MET_SHORT\nElementDataFile = LOCAL\n",
    }
    for name, content in headers.items():
        (tmp_path / name).write_bytes(content)
        assert "is too large: 2000 × 2000 × 2000 voxels" in refusal(tmp_path / name)


def test_a_head_of_very_fine_voxels_is_within_the_limit(tmp_path, refusal):
    header = nib.Nifti1Header()
    header.set_data_shape((1024, 1024, 1024))
    header.set_zooms((0.25, 0.25, 0.25))
    (tmp_path / "a.nii").write_bytes(header.binaryblock)
    assert "truncated (it is too short for its voxels)" in refusal(tmp_path / "a.nii")


@pytest.mark.parametrize("name", ["nifti", "float32", "nan_background", "slope", "mgz", "minc_1", "nrrd"])
def test_labels_are_integers_whatever_stores_them(name, volume, oblique, tmp_path):
    labels = read_labels(VARIANTS[name](volume, oblique, tmp_path)).data
    assert labels.dtype == np.int32
    np.testing.assert_array_equal(labels, volume)


@pytest.mark.parametrize("value", [0, 2**24 + 1])
def test_labels_may_be_empty_or_beyond_float32(value, tmp_path):
    assert (read_labels(nifti(np.full((3, 3, 1), value), np.eye(4), tmp_path, dtype="i4")).data == value).all()


@pytest.mark.parametrize("value", [0.5, -1, np.inf])
def test_not_labels(value, tmp_path, refusal):
    assert "not a label map" in refusal(nifti(np.full((3, 3, 3), value), np.eye(4), tmp_path, dtype="f4"), read_labels)


def test_reading_nifti_imports_no_library_that_it_does_not_need(volume, oblique, tmp_path):
    code = (
        "import sys; from brainbundles.io import inputs, read; read.read_scan(sys.argv[1]);"
        "print(*{'torch', 'monai', 'h5py', 'nrrd', 'imagecodecs'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, nifti(volume, oblique, tmp_path)]).strip() == b""


@pytest.mark.parametrize(
    ("name", "header", "cause"),
    [
        ("a.mnc.gz", b"", "is too large: it unpacks to over 1 MiB"),
        ("a.nrrd", b"NRRD0004\ntype: short\ndimension: 3\nsizes: 9 9 9\nencoding: gzip\n\n", "more than its header"),
        (
            "a.mha",
            b"DimSize = 9 9 9\nCompressedData = True\nElementType = MET_SHORT\nElementDataFile = LOCAL\n",
            "do not end where its header says",
        ),
    ],
    ids=["MINC", "NRRD", "MetaImage"],
)
def test_nothing_is_unpacked_without_limit(name, header, cause, tmp_path, refusal, monkeypatch):
    monkeypatch.setattr("brainbundles.io.formats.minc.MAX_UNPACKED", 1 << 20)
    (tmp_path / name).write_bytes(header + gzip.compress(bytes(2 << 20)))
    assert cause in refusal(tmp_path / name)
