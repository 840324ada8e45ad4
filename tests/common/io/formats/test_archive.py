import shutil
import zipfile

import numpy as np
import pytest

from brainbundles.io.checksums import scan_checksum
from brainbundles.io.formats import archive
from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan

from ....variants import dicom


def zipped(path, members, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", **({"compression": zipfile.ZIP_DEFLATED} | options)) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.fixture
def series(volume, oblique, tmp_path):
    """The files of a series by their names in a zip."""

    def write(prefix, gain=1, **elements):
        folder = dicom(volume * gain, oblique, tmp_path / "plain" / prefix, **elements)
        return {f"{prefix}/{file.name}": file.read_bytes() for file in folder.iterdir()}

    return write


def test_a_zip_reads_as_its_folder_does_and_leaves_nothing_behind(series, volume, tmp_path):
    members = series("a/t1") | series("a/t2", 2, series=2, SeriesDescription="T2") | {"__MACOSX/a/._x.dcm": b"x"}
    path = zipped(tmp_path / "in" / "s2.ZIP", members)
    (found,) = find_scans(path.parent)
    assert (found.stem, found.folder.parts) == ("s2", ())
    for each in (path, found.path):
        np.testing.assert_array_equal(read_scan(each).data, volume[:, :, ::-1])
    assert scan_checksum(path) == scan_checksum(tmp_path / "plain/a/t1/dicom")
    (t2,) = find_scans(path, contrasts=["T2w"])
    assert (t2.stem, read_scan(t2.path).data.max()) == ("s2_T2w", 2 * volume.max())
    assert list(path.parent.iterdir()) == [path]


def test_each_patient_of_a_zip_is_a_scan(series, volume, tmp_path):
    path = zipped(tmp_path / "in" / "all.zip", series("p1") | series("p2", 2, PatientID="two"))
    found = {(scan.folder / scan.stem).as_posix(): read_scan(scan.path).data.max() for scan in find_scans(path.parent)}
    assert found == {"all/p1": volume.max(), "all/p2": 2 * volume.max()}


def test_a_zip_that_was_unpacked_is_not_counted_twice(series, tmp_path):
    path = zipped(tmp_path / "in" / "s1.zip", series("s1"))
    shutil.unpack_archive(path, path.parent)
    found = find_scans(path.parent)
    assert [scan.path.name for scan in found] == ["s1"]
    assert [each.path for each in found.passed_over] == [path]


def test_a_wrong_bit_in_a_zip_is_seen(series, tmp_path, refusal):
    members = series("a")
    path = zipped(tmp_path / "a.zip", members, compression=zipfile.ZIP_STORED)
    content = bytearray(path.read_bytes())
    content[content.index(members["a/IM1_0003"]) + 2000] ^= 1
    path.write_bytes(content)
    assert "DICOM" in refusal(path)
    assert "DICOM" in refusal(path, scan_checksum)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"../a.dcm": b"x"}, "leaves its folder"),
        ({"/tmp/a.dcm": b"x"}, "leaves its folder"),
        ({"a\\..\\..\\a.dcm": b"x"}, "leaves its folder"),
        ({"a/" * 40 + "a.dcm": b"x"}, "nested more than 32 deep"),
        ({"a.zip": b"PK"}, "an archive, which is not opened"),
        ({"a.dcm": bytes(2 << 20)}, "is too large"),
        ({f"{number}.dcm": b"" for number in range(51)}, "over 50 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_zip_beyond_the_limits_fails_in_plain_sight(members, cause, tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(archive, "MAX_FILES", 50)
    monkeypatch.setattr(archive, "_HARMLESS_BYTES", 1 << 20)
    path = zipped(tmp_path / "a.zip", members)
    assert [scan.path for scan in find_scans(tmp_path)] == [path]
    assert cause in refusal(path)


def test_a_nifti_beside_dicom_in_a_zip_is_named(series, tmp_path):
    found = find_scans(zipped(tmp_path / "all.zip", series("s1") | {"s2/t1.nii": b"x"}))
    assert len(found) == 1 and [(each.name, each.reason[:13]) for each in found.passed_over] == [
        ("s2/t1", "lies in a zip")
    ]
