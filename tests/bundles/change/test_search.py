"""Which scans are compared with which."""

import json

import numpy as np
import pytest

from brainbundles.atlas.registration import Alignment
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.core.findings import code_of
from brainbundles.core.scan import Scan
from brainbundles.engine.cluster import _from_anywhere
from brainbundles.errors import UsageError
from brainbundles.io.results import ResultWriter

from ...bids_validator import describe
from ...phantom import save
from ...variants import dicom

with bundle_scripts(find_bundle("change")):
    from scripts.checks import _own_doubts
    from scripts.cohort import PairEvaluator
    from scripts.search import VisitSearch
    from scripts.visit import Head

VOXELS, AFFINE = np.random.default_rng(0).integers(1, 99, (24, 24, 24)).astype("i2"), np.diag([6.0, 6, 6, 1])


def scans(folder, *names):
    return [save(folder / f"{name}.nii", VOXELS, AFFINE) for name in names]


def pairs_in(*inputs, contrast="T1w"):
    search = VisitSearch()
    search.contrasts = (contrast,)
    found = search.find([*map(str, inputs)], (), inputs[0] / "out")
    pairs = [search.pairs[scan.path] for scan in found]
    return [(x.earlier.name, x.later.name, x.years) for x in pairs], [x.name for x in found.passed_over]


def sessions(root, **people):
    names = (f"sub-{who}/ses-{x}/anat/sub-{who}_ses-{x}_T1w" for who, own in people.items() for x in own)
    scans(describe(root), *names)
    return root


def test_sessions_go_in_natural_order_and_one_visit_is_missing(tmp_path):
    pairs, missing = pairs_in(sessions(tmp_path, a=(10, 2, 1), b=("post", "pre"), c=(1,)))
    assert pairs == [("ses-1", "ses-2", None), ("ses-2", "ses-10", None), ("ses-pre", "ses-post", None)]
    assert missing == ["sub-c/ses-1/anat/sub-c_ses-1"]


@pytest.mark.parametrize("table", ["age\nses-x\t72.5\nses-y\t70.5", "acq_time\nses-x\t2022-03-01\nses-y\t2020-03-01"])
def test_dates_and_ages_go_before_names_and_give_the_years(tmp_path, table):
    sessions(tmp_path, a="xy")
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-a\n")
    (tmp_path / "sub-a/sub-a_sessions.tsv").write_text(f"session_id\t{table}\n")
    assert pairs_in(tmp_path)[0] == [("ses-y", "ses-x", pytest.approx(2, abs=0.01))]


def test_runs_of_one_session_are_one_visit(tmp_path):
    scans(describe(tmp_path), *(f"sub-a/anat/sub-a_run-{run}_T1w" for run in (1, 2)))
    assert pairs_in(tmp_path) == ([], ["sub-a/anat/sub-a_run-1"])


def test_two_files_are_a_pair_in_the_order_given_whatever_their_names(tmp_path):
    assert pairs_in(*scans(tmp_path, "sub-b_ses-2_T1w", "sub-a_ses-1_T1w"))[0] == [("ses-2", "ses-1", None)]


def test_the_files_of_a_cohort_are_paired_within_each_person(tmp_path):
    files = scans(tmp_path, "sub-a_ses-10_T1w", "sub-a_ses-2_T1w", "sub-b_ses-1_T1w")
    assert pairs_in(*files) == pairs_in(tmp_path) == ([("ses-2", "ses-10", None)], ["sub-b_ses-1"])


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        (("m12", "m6"), [("m6", "m12")]),
        (("2021/t1", "2019/t1"), [("2019/t1", "2021/t1")]),
        (("p/1", "p/2", "q/1", "q/2"), [("p/1", "p/2"), ("q/1", "q/2")]),
    ],
)
def test_a_plain_folder_holds_one_person_or_a_folder_for_each(tmp_path, names, pairs):
    scans(tmp_path, *names)
    assert [pair[:2] for pair in pairs_in(tmp_path)[0]] == pairs


def test_no_other_contrast_stands_in_for_a_visit_that_lacks_the_one_asked_for(tmp_path):
    scans(tmp_path, "sub-a_ses-1_FLAIR", "sub-a_ses-2_FLAIR", "sub-a_ses-2_T1w")
    assert pairs_in(tmp_path)[0] == []
    assert pairs_in(tmp_path, contrast="FLAIR")[0] == [("ses-1", "ses-2", None)]
    with pytest.raises(UsageError, match="T1w or FLAIR"):
        pairs_in(tmp_path, contrast="T2w")


def test_a_dicom_export_is_ordered_by_its_dates_and_split_by_its_patients(tmp_path):
    for number, (name, patient, date) in enumerate(
        [("a", "1", "20210701"), ("b", "1", "20200101"), ("c", "2", "20190101")]
    ):
        header = {"PatientID": patient, "StudyDate": date, "StudyInstanceUID": f"1.2.{number}"}
        dicom(VOXELS, AFFINE, tmp_path / name, series=number + 1, **header)
    ((earlier, later, years),), (alone,) = pairs_in(tmp_path)
    assert (earlier[0], later[0], alone[0]) == ("b", "a", "c") and years == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("names", [("test", "retest"), ("pretreatment", "posttreatment"), ("initial", "followup")])
def test_sessions_that_are_named_in_words_go_in_the_order_of_their_meaning(tmp_path, names):
    assert pairs_in(sessions(tmp_path, a=names))[0] == [(f"ses-{names[0]}", f"ses-{names[1]}", None)]


def test_a_visit_that_turns_out_to_be_the_first_loses_its_row(tmp_path):
    search, out = VisitSearch(), tmp_path / "out"
    search.contrasts = ("T1w",)
    writer = ResultWriter(out, find_bundle("change"), __file__, {}, brain_mask=False, search=search)
    evaluator = PairEvaluator(sessions(tmp_path / "in", a="xy"), "cpu", *[None] * 4, writer, contrast="T1w")
    save(tmp_path / "in/sub-a/ses-x/anat/sub-a_ses-x_T1w.nii", VOXELS + 1, AFFINE)
    (later,), _ = evaluator.find(())
    parts = {"input": {"sha256": search.checksum(later)}, "qc": {"reasons": []}, "volumes_mm3": {"labels": {}}}
    (record := writer.path(later, "dseg.json")).parent.mkdir(parents=True)
    record.write_text(json.dumps({"format_version": 1, "files": {}} | writer.method | parts | search.depends_on(later)))
    assert evaluator.find(())[1] == []

    (tmp_path / "in/participants.tsv").write_text("participant_id\nsub-a\n")
    (tmp_path / "in/sub-a/sub-a_sessions.tsv").write_text("session_id\tage\nses-x\t72\nses-y\t70\n")
    (later,), (reversed_,) = evaluator.find(())
    assert (later.stem, reversed_.name) == ("sub-a_ses-x", "sub-a/ses-y/anat/sub-a_ses-y")


def test_a_scan_that_was_scaled_to_the_template_is_doubted(tmp_path):
    def head(scale):
        scan = Scan(tmp_path, VOXELS, AFFINE)
        return Head(scan, VOXELS, VOXELS > 0, True, Alignment(np.diag([scale] * 3 + [1]), 0.95), "T1w")

    (doubt,) = _own_doubts([head(0.88), head(1.0)])
    assert code_of(doubt) == "template_space" and "later" in doubt


def test_a_worker_in_another_folder_finds_both_scans_of_relative_inputs(tmp_path, monkeypatch):
    scans(tmp_path / "in", "1", "2")
    monkeypatch.chdir(tmp_path)
    search = VisitSearch()
    search.contrasts = ("T1w",)
    (later,) = search.find(["in"], (), tmp_path / "out")
    here, sent = search.depends_on(later), _from_anywhere(later)
    monkeypatch.chdir(tmp_path / "in")
    assert search.depends_on(sent) == here and sent.root == tmp_path / "in"
