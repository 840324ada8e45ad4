import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from brainbundles import InputError, segment
from brainbundles.core.overlap import dice_by_label
from brainbundles.io.read import read_scan

from ...phantom import agreement
from ...variants import on_grid_of


@pytest.mark.parametrize(("subject", "least"), [("1003", 0.79), ("1119", 0.75), ("1125", 0.79)])
def test_young_and_old_brains(data_dir, subject, least):
    result = segment(data_dir / f"miccai2012/val/sub-{subject}_T1w.nii.gz")
    reference = np.asarray(nib.load(data_dir / f"miccai2012/val/sub-{subject}_dseg.nii.gz").dataobj).astype(int)
    assert np.mean(list(dice_by_label(result.labels, reference, result.table.channel_ids[1:]).values())) > least
    assert result.doubts == ()


@pytest.mark.parametrize(("name", "codes"), [("head_T1w", []), ("colin27_T1w", ["template_space"])])
def test_whole_heads_have_left_on_the_left(data_dir, slant, name, codes):
    scan = read_scan(data_dir / f"scans/{name}.nii.gz")
    result = slant(scan.data, scan.affine)
    assert [doubt.code for doubt in result.doubts] == codes
    ids = result.table.channel_ids
    x = apply_affine(scan.affine, ndimage.center_of_mass(result.labels > 0, result.labels, ids[1:]))[:, 0]
    for channel, label in enumerate(result.table, 1):
        if label.side == "left":
            assert x[channel - 1] < x[result.table.mirror_channels[channel] - 1], label.name


def test_a_ct_is_refused_or_flagged(data_dir, slant):
    scan = read_scan(data_dir / "scans/head_CT.nii.gz")
    try:
        said = " ".join(slant(scan.data, scan.affine).doubts)
    except InputError as error:
        said = error.cause
    assert "not look like a T1" in said or "no human brain" in said


def test_a_hospitals_scans_are_recognised_and_keep_their_pallidum(data_dir, slant):
    for name in (
        "clinical/sub-03_ses-2_T1w",
        "clinical/sub-01_ses-1_T2w",
        "clinical/sub-01_ses-2_FLAIR",
        "scans/head_PDw",
    ):
        scan = read_scan(data_dir / f"{name}.nii.gz")
        result = slant(scan.data, scan.affine)
        assert result.contrast == name.rpartition("_")[2]
        assert 2200 < result.volumes[55] + result.volumes[56] < 4000
        assert all("partly outside the image" in doubt for doubt in result.doubts)


def test_a_dicom_series_gives_the_labels_of_its_conversion(data_dir, slant, tmp_path):
    shutil.unpack_archive(data_dir / "scans/studyforrest_dicom.tar.xz", tmp_path / "dicom")
    dcm2niix = Path(sys.executable).with_name("dcm2niix")
    subprocess.run([dcm2niix, "-f", "converted", "-o", tmp_path, tmp_path / "dicom"], check=True, capture_output=True)
    series, converted = read_scan(tmp_path / "dicom"), read_scan(tmp_path / "converted.nii")
    first, second = slant(series.data, series.affine), slant(converted.data, converted.affine)
    assert first.doubts == second.doubts == ()
    assert agreement(on_grid_of(first.labels, series.affine, converted.affine)[0], second.labels) > 0.999
