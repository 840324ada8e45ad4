import pytest

from brainbundles.io.search.pairs import find_labelled_scans, find_unlabelled_scans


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
    ],
)
def test_layouts(scan, labels, tmp_path):
    touch(tmp_path, scan, labels, "unlabelled_T1w.nii", "a_dseg.tsv", "a_desc-slant_dseg.nii.gz")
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
