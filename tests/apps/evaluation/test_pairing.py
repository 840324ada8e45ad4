from pathlib import Path

import pytest

from brainbundles.errors import UsageError
from brainbundles.evaluation.pairing import find_maps


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(*names):
        for path in map(Path, names):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()

    return make


def pairs(*results, reference="ref"):
    """For each method, the name of each result and of its reference."""
    methods, references = find_maps([Path(result) for result in results], Path(reference))
    return {
        method: {
            file.name: references[scan][tissue][0].name if tissue in references.get(scan, {}) else None
            for scan, maps in scans.items()
            for tissue, paths in maps.items()
            for file in paths
        }
        for method, scans in methods.items()
    }


@pytest.mark.parametrize(
    ("result", "reference"),
    [
        ("sub-01/anat/sub-01_desc-slant_dseg.nii.gz", "sub-01_dseg.nii.gz"),
        ("sub-01_desc-preproc_desc-slant_dseg.nii.gz", "sub-01_desc-manual_dseg.nii"),
        ("sub-01_T1w_synthseg.mgz", "sub-01_dseg.NII.GZ"),
        ("IBSR_11.nii.gz", "IBSR_11/IBSR_11_seg.nii.gz"),
        ("case_7.nrrd", "labelsTr/case_7.mha"),
        ("subject-1_desc-x_dseg.nii.gz", "subject-1-label.hdr"),
        ("head_desc-brainmask_dseg.nii.gz", "head_T1w_mask.nii.gz"),
        ("sub-01_T1w_pve_1.nii.gz", "sub-01_label-GM_probseg.nii.gz"),
        ("sub-01_label-WM_desc-x_probseg.nii.gz", "sub-01_label-wm_probseg.nii.gz"),
    ],
)
def test_names_of_many_tools_are_paired(files, result, reference):
    files(f"out/{result}", f"ref/{reference}", "ref/imagesTr/case_7.mha", "ref/subject-1-label.img")
    assert pairs("out") == {"out": {Path(result).name: Path(reference).name}}


def test_scans_masks_tables_and_hidden_files_are_ignored(files):
    files("ref/a_T1w.nii.gz", "ref/a_dseg.nii.gz", "ref/._a_dseg.nii.gz", "ref/labels.tsv")
    files(*(f"out/a_desc-{rest}" for rest in ("x_dseg.nii.gz", "x_dseg.json", "brain_mask.nii.gz", "y_T1w.nii.gz")))
    files("out/.partial/a_desc-x_dseg.nii.gz")
    assert pairs("out") == {"out": {"a_desc-x_dseg.nii.gz": "a_dseg.nii.gz"}}


def test_results_beside_their_references_are_a_method_for_each_desc(files):
    files("ref/a_dseg.nii", "ref/a_desc-x_dseg.nii", "ref/a_desc-y_dseg.nii", "ref/b_desc-y_dseg.nii")
    assert pairs("ref") == {
        "ref (x)": {"a_desc-x_dseg.nii": "a_dseg.nii"},
        "ref (y)": {"a_desc-y_dseg.nii": "a_dseg.nii", "b_desc-y_dseg.nii": None},
    }


def test_results_below_the_references_are_no_references(files):
    files("ref/a_dseg.nii", "ref/derivatives/tool/a_seg.nii", "ref/derivatives/tool/b_seg.nii")
    assert pairs("ref/derivatives/tool") == {"tool": {"a_seg.nii": "a_dseg.nii", "b_seg.nii": None}}


def test_a_stem_that_repeats_is_paired_by_its_folder(files):
    files("ref/1/t1_dseg.nii", "ref/2/t1_seg.nii", "out/2/t1_pred.nii", "out/1/t1_labels.nii")
    assert pairs("out") == {"out": {"t1_labels.nii": "t1_dseg.nii", "t1_pred.nii": "t1_seg.nii"}}


def test_folders_of_one_name_are_told_apart(files):
    files("ref/a_dseg.nii", "new/out/a.nii", "old/out/a.nii")
    assert list(pairs("new/out", "old/out", "old/../new/out")) == ["new/out", "old/out"]


def test_files_may_be_named(files):
    files("ref/a_dseg.nii", "ref/b_dseg.nii", "out/a.nii", "out/b.nii")
    assert pairs("out/a.nii", "out/b.nii") == {"out": {"a.nii": "a_dseg.nii", "b.nii": "b_dseg.nii"}}
    assert pairs("out/b.nii", reference="ref/a_dseg.nii") == {"b.nii": {"b.nii": "a_dseg.nii"}}


@pytest.mark.parametrize(("results", "message"), [("typo", "typo: no such file"), ("scans", "holds no label map")])
def test_a_wrong_folder_is_wrong_usage(files, results, message):
    files("ref/a_dseg.nii", "scans/a_T1w.nii")
    with pytest.raises(UsageError, match=message):
        pairs(results)
