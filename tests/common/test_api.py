import pickle

import nibabel as nib
import numpy as np
import pytest

import brainbundles


def test_a_path_and_an_image_give_the_labels_of_the_command(toy, make_scan, command, tmp_path):
    path = make_scan("a.nii.gz")
    command("run", toy, path, "-o", tmp_path / "out", "--set", "gain=0.9")
    written = nib.load(tmp_path / "out" / "a_desc-toycuts_dseg.nii.gz").get_fdata()
    image = nib.load(path)
    for scan in (path, str(path), image, nib.MGHImage(image.get_fdata(dtype=np.float32), image.affine)):
        result = brainbundles.segment(scan, toy, gain=0.9)
        assert isinstance(result, brainbundles.Segmentation)
        np.testing.assert_array_equal(result.labels, written)
        np.testing.assert_allclose(result.scan.affine, image.affine)
    assert image.get_filename() == str(path)


def test_an_image_is_not_rounded_to_the_type_in_its_header(toy, make_scan):
    image = nib.load(make_scan("a.nii.gz"))
    image.set_data_dtype(np.uint8)
    np.testing.assert_array_equal(brainbundles.segment(image, toy).scan.data, image.get_fdata())


def test_errors_are_the_documented_ones(toy):
    blank = nib.Nifti1Image(np.zeros((40, 40, 40), np.float32), np.diag([3, 3, 3, 1]))
    with pytest.raises(brainbundles.InputError, match=r"^<image>: .*blank"):
        brainbundles.segment(blank, toy)
    with pytest.raises(brainbundles.InputError, match="has no affine"):
        brainbundles.segment(nib.Nifti1Image(blank.dataobj, None), toy)
    with pytest.raises(brainbundles.UsageError, match="did you mean 'gain'"):
        brainbundles.segment(blank, toy, gian=2)
    with pytest.raises(brainbundles.UsageError, match="writes nothing"):
        brainbundles.segment(blank, toy, output_dir="out")
    with pytest.raises(brainbundles.UsageError, match="not a ndarray"):
        brainbundles.segment(blank.dataobj, toy)


def test_a_result_has_its_volumes_by_name_and_saves_what_a_run_would(toy, make_scan, command, tmp_path):
    path = make_scan("sub-1_T1w.nii.gz")
    (tmp_path / "participants.tsv").write_text("participant_id\tage\n1\t50")
    result = pickle.loads(pickle.dumps(brainbundles.segment(path, toy)))
    assert sorted(result.volumes_by_name.values()) == pytest.approx([4**3 * 27, (12**3 - 4**3) * 27])
    assert result.person.age == 50
    assert result.save(tmp_path / "out") == tmp_path / "out/sub-1_desc-toycuts_report.html"
    assert "1 done before" in command("run", toy, path, "-o", tmp_path / "out").out
    other = brainbundles.segment(nib.load(make_scan("elsewhere/sub-1_T1w.nii.gz", core=5)), toy)
    with pytest.raises(brainbundles.InputError, match="another input"):
        other.save(tmp_path / "out")
    assert other.save(tmp_path / "other").name == "sub-1_desc-toycuts_report.html"
