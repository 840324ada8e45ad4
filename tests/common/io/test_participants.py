"""Who is in a scan, from tables as people leave them."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from brainbundles.core.person import parse_age, parse_sex
from brainbundles.core.scan import Scan
from brainbundles.errors import UsageError
from brainbundles.io.participants import People, has_agent
from brainbundles.io.tables.rows import read_table


@pytest.fixture
def study(tmp_path):
    """Lays out files, and gives the people in those that are empty."""

    def lay_out(files, **settings):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(json.dumps(text) if isinstance(text, dict) else text)
        people = People(tmp_path / "out", **settings)
        return [people.of(tmp_path / name, name.count("/")) for name, text in files.items() if not text]

    return lay_out


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("46,5", (46.5, False)),
        ("89+", (89, True)),
        (">89", (89, True)),
        ("045Y", (45, False)),
        ("18 months", (1.5, False)),
    ],
)
def test_ages_as_people_write_them(text, read):
    assert parse_age(text) == read


@pytest.mark.parametrize("text", ["20-25", "-1", "999", "old", "1.234,5"])
def test_what_is_no_age_is_refused(text):
    with pytest.raises(ValueError, match="no age"):
        parse_age(text)


def test_sexes_as_people_write_them():
    assert [*map(parse_sex, ["f", "Female", "W", "MALE", "man", "other"])] == ["F", "F", "F", "M", "M", None]


@pytest.mark.parametrize("written", ["sub-013", "013", "13", "13.0", "Sub-013", "SUB_13"])
@pytest.mark.parametrize("scan", ["sub-013/anat/sub-013_T1w.nii.gz", "sub-013_T1w.nii", "site/013/t1.nii", "013.nii"])
def test_an_id_is_matched_as_a_spreadsheet_leaves_it(study, written, scan):
    (person,) = study({"participants.tsv": f"Participant ID;Age;Gender\n{written};46,5;female\n130;20;m", scan: ""})
    assert (person.age, person.sex, person.problems) == (46.5, "F", ())
    assert person.participant_id == ("sub-013" if "sub" in scan else written)


def test_no_age_is_guessed_and_each_that_is_lost_is_named(study):
    table = "participant_id\tage\tsex\n13\t40\tF\nsub-2\t20-25\t1\nsub-3\t30\tM\nsub-3\t60\tM\nsub-5\tn/a\tn/a"
    people = study({"participants.tsv": table} | {f"sub-{n}_T1w.nii": "" for n in ("13", "013", 2, 3, 4, 5)})
    assert [(x.age, x.sex) for x in people] == [(40, "F"), *[(None, None)] * 2, (None, "M"), *[(None, None)] * 2]
    told = [" ".join(x.problems) for x in people]
    assert told[0] == told[5] == "" and "does not tell 013" in told[1] and "disagree" in told[3]
    assert "'20-25'" in told[2] and "'1'" in told[2] and "no row for sub-4" in told[4]


def test_a_numbered_visit_is_not_taken_for_a_participant(study):
    people = study({"participants.tsv": "participant_id\tage\n1\t20\n7\t70", "7/1/t1.nii": "", "9/1/t1.nii": ""})
    assert [(x.age, "several folders" in x.problems[0]) for x in people] == [(None, True)] * 2


def test_units_and_levels_come_from_the_json_file(study):
    about = {"Age": {"Units": "months"}, "sex": {"Levels": {"1": "male", "2": "female"}}}
    files = {"participants.tsv": "participant_id\tAge\tsex\nsub-1\t546\t2", "participants.json": about, "sub-1.nii": ""}
    assert [(x.age, x.sex) for x in study(files)] == [(45.5, "F")]
    (person,) = study(files | {"participants.json": "{"})
    assert person.age is None and "participants.json" in person.problems[0]


SCANS = {f"sub-1/ses-{n}/anat/sub-1_ses-{n}_T1w.nii": "" for n in ("01", "02")}
ONE_AGE = {"participants.tsv": "participant_id\tage\tsex\nsub-1\t60\tF"}


@pytest.mark.parametrize(
    "tables",
    [
        ONE_AGE | {"sub-1/sub-1_sessions.tsv": "session_id\tage\nses-01\t60\nses-02\t62"},
        ONE_AGE | {"sub-1/sub-1_sessions.tsv": "Session ID\tAcq Time\n2\t2022-01-01T12:00:00Z\n1\t2020-01-01"},
        ONE_AGE | {"sessions.tsv": "participant_id\tsession_id\tage\n1\t1\t60\n1\t2\t62\n2\t2\t30"},
        {"participants.tsv": "participant_id\tsession_id\tage\tsex\nsub-1\tses-01\t60\tF\nsub-1\tses-02\t62\t"},
        ONE_AGE
        | {"sub-1/sub-1_sessions.tsv": "session_id\tage\nses-01\t720\nses-02\t744"}
        | {"sessions.json": {"age": {"Units": "month"}}},
    ],
)
def test_each_session_has_its_own_age(study, tables):
    people = study(tables | SCANS)
    assert [(x.session_id, round(x.age, 2), x.sex, x.problems) for x in people] == [
        ("ses-01", 60, "F", ()),
        ("ses-02", 62, "F", ()),
    ]


def test_a_date_orders_visits_but_is_never_written(study):
    sessions = "session_id\tacq_time\nses-01\t2020-03-04\nses-02\t05/06/2022"
    first, second = study(ONE_AGE | {"sub-1/sub-1_sessions.tsv": sessions} | SCANS)
    assert first.date == datetime(2020, 3, 4) and "acq_time" in second.problems[-1]
    assert "2020" not in str(first.entry) and "2022" not in str(second.entry)


def test_a_session_that_the_table_leaves_out_does_not_get_the_first_ones_age(study):
    first, second = study(ONE_AGE | {"sub-1/sub-1_sessions.tsv": "session_id\tage\nses-01\t60\nses-02\tn/a"} | SCANS)
    assert (first.age, second.age, second.sex) == (60, None, "F") and "no age" in second.problems[0]


def test_settings_go_before_tables_and_tables_before_the_header(study, tmp_path):
    files = ONE_AGE | {"sub-1.nii": ""}
    assert [(x.age, x.sex) for x in study(files, age=71)] == [(71, "F")]
    assert People().of(tmp_path / "sub-1.nii", 0, 33, "M").age == 60
    assert People().of(tmp_path / "sub-2.nii", 0, 33, "M").age == 33
    assert study(files | {"out/participants.tsv": "participant_id,age\n1,61"})[0].age == 61
    with pytest.raises(UsageError, match="'old' is no age"):
        People(age="old")


def test_a_table_above_the_input_counts_only_right_above_the_persons_folder(study, tmp_path):
    study(ONE_AGE | SCANS | {"other_study/sub-1/t1.nii": ""})
    assert People().of(tmp_path / next(iter(SCANS))).age == 60
    stranger = People().of(tmp_path / "other_study/sub-1/t1.nii")
    assert (stranger.age, stranger.problems) == (None, ())


def test_a_later_session_keeps_the_age_in_its_header(study, tmp_path):
    study(ONE_AGE | SCANS)
    assert [People().of(tmp_path / scan, 3, age).age for scan, age in zip(SCANS, (60, 62), strict=True)] == [60, 62]


def test_every_bundle_tells_the_person_and_follows_a_table_that_comes_later(toy, make_scan, command, tmp_path):
    make_scan("in/sub-01/ses-a/sub-01_ses-a_ce-gad_T1w.nii.gz")
    make_scan("in/p7/t1.nii.gz", core=5)
    make_scan("in/sub-03/t1.nii.gz", core=6)

    def run():
        ended = command("run", toy, tmp_path / "in", "-o", tmp_path / "out")
        columns = ["participant_id", "session_id", "age", "sex", "slice_mm", "contrast_agent"]
        rows = read_table(tmp_path / "out/desc-toycuts_cohort.tsv", columns)
        return ended.out, [" ".join(map(row.get, columns)) for row in rows]

    assert run()[1][:2] == ["n/a n/a n/a n/a 3.0 n/a", "sub-01 ses-a n/a n/a 3.0 True"]
    (tmp_path / "in/participants.tsv").write_text("participant_id\tage\tsex\n1\t89+\tfemale\nP7\t30\tm")
    told, rows = run()
    assert rows == ["P7 n/a 30.0 M 3.0 n/a", "sub-01 ses-a 89.0 F 3.0 True", "sub-03 n/a n/a n/a 3.0 n/a"]
    assert "participants.tsv has no row for sub-03" in told


def test_one_age_for_several_sessions_is_said_to_be_so(study):
    assert [(x.age, "All sessions" in x.problems[0]) for x in study(ONE_AGE | SCANS)] == [(60, True)] * 2


@pytest.mark.parametrize(
    ("name", "agent"),
    [
        ("a_t1ce", True),
        ("T1_post_gad", True),
        ("a_T1-Gd", True),
        ("con3_post_t1", None),
        ("t1_cor", None),
        ("T1_pre_gad", None),
    ],
)
def test_a_files_name_tells_of_a_contrast_agent(name, agent):
    assert has_agent(Scan(Path(f"{name}.nii"), np.zeros((2, 2, 2)), np.eye(4))) is agent
