import pytest

from brainbundles.training.pairs import find_labelled_scans, find_unlabelled_scans


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize(
    ("scan", "labels"),
    [
        ("a_T1w.nii.gz", "a_dseg.nii.gz"),
        ("sub-1/anat/sub-1_t1w.MGZ", "sub-1/anat/sub-1_dseg.nrrd"),
        ("images/a.nii", "labels/a.nii.gz"),
        ("Images/site/a_T1w.nii", "Labels/site/a_dseg.nii"),
        ("imagesTr/a_0000.nii.gz", "labelsTr/a.nii.gz"),
        ("b_T1w.nii", "b_desc-manual_dseg.nii.gz"),
        ("b_T1w.nii", "b_T1w_seg.nii"),
        ("b.nii", "b_labels.nrrd"),
        ("sub-1/anat/sub-1_T1w.nii", "derivatives/manual/sub-1/anat/sub-1_space-orig_dseg.nii"),
    ],
)
def test_layouts(scan, labels, tmp_path):
    touch(tmp_path, scan, labels, "unlabelled_T1w.nii", "a_dseg.tsv", "a_desc-slant_dseg.nii.gz")
    (tmp_path / "a_desc-slant_dseg.json").write_text('{"versions": {"brainbundles": "0.2.0"}}')
    touch(tmp_path, "._a_T1w.nii.gz", "._a_dseg.nii.gz")
    assert find_labelled_scans(tmp_path) == [(tmp_path / scan, tmp_path / labels)]
    assert find_unlabelled_scans(tmp_path) == [tmp_path / "unlabelled_T1w.nii"]


def test_only_scans_count_as_unlabelled(tmp_path):
    touch(tmp_path, "images/a.nii", "images/a_mask.nii", "labels/b.nii", "labels/c_T1w.nii", "d_T2w.nii", "e_dseg.nii")
    assert find_unlabelled_scans(tmp_path) == [tmp_path / "images/a.nii"]


def test_linked_folders(tmp_path):
    touch(tmp_path, "store/a.nii", "set/labels/a.nii")
    (tmp_path / "set/images").symlink_to("../store")
    assert find_labelled_scans(tmp_path / "set") == [(tmp_path / "set/images/a.nii", tmp_path / "set/labels/a.nii")]


def test_refusals(tmp_path, refusal):
    assert "no such folder" in refusal(tmp_path / "absent", find_labelled_scans)
    touch(tmp_path, "a_T1w.nii")
    assert "holds no labelled scans" in refusal(tmp_path, find_labelled_scans)
    touch(tmp_path, "a_dseg.mgz", "a_dseg.nii")
    assert "same name as a_dseg.nii" in refusal(tmp_path / "a_dseg.mgz", lambda _: find_labelled_scans(tmp_path))


def test_what_has_no_partner_is_refused_by_name_unless_it_is_to_be_skipped(tmp_path, refusal, capfd):
    touch(tmp_path, "a_T1w.nii", "a_desc-manual_dseg.nii", "a_desc-old_dseg.nii", "a_T2w.nii", "a_mask.nii")
    pairs = [(tmp_path / "a_T1w.nii", tmp_path / "a_desc-manual_dseg.nii")]
    assert find_labelled_scans(tmp_path, skip_unlabelled=False) == pairs
    touch(tmp_path, "b_T1w.nii", "b_desc-slant_dseg.nii", "c.nii", "d_dseg.nii")
    (tmp_path / "b_desc-slant_dseg.json").write_text('{"versions": {"brainbundles": "0.2.0"}}')
    alone = "labels: b_T1w.nii, c.nii, d_dseg.nii"
    assert f"{alone};" in refusal(tmp_path, lambda folder: find_labelled_scans(folder, skip_unlabelled=False))
    assert find_labelled_scans(tmp_path) == pairs and alone in capfd.readouterr().err
    touch(tmp_path, "c_desc-x_dseg.nii", "c_desc-y_dseg.nii")
    assert "several label maps" in refusal(tmp_path / "c.nii", lambda _: find_labelled_scans(tmp_path))
