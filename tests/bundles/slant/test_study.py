"""The study on a cohort's index, from made-up records."""

import json
from importlib import import_module

import numpy as np
import pytest

from brainbundles.bundle import open_bundle
from brainbundles.io.results.cohort import write_summary
from brainbundles.io.results.register import Register

from ...common.report.test_browser import LAYOUT, PHONE, browser, visit  # noqa: F401

SHARES = {"Whole brain": 0.8, "Cerebral cortex": 0.4, "Cerebral white matter": 0.3, "Ventricles": 0.02}


def index_of(folder, count, thumbnail=None):
    """sub-0 has a huge head with a brain to match, sub-1 half the hippocampi, and sub-2 no age."""
    rng, ages = np.random.default_rng(0), ["participant_id\tage"]
    with open_bundle("slant", ["inference"], {"output_dir": folder}) as parser:
        writer = parser.get_parsed_content("writer")
        steps = parser.get_parsed_content("cohort")
    for n in range(count):
        age, size = rng.uniform(20, 85), 2.6e6 if n == 0 else rng.normal(1.45e6, 1e5)
        totals = {name: share * size * (1.1 - age / 400) * rng.normal(1, 0.02) for name, share in SHARES.items()}
        labels = {"Left Hippocampus": size / (800 if n == 1 else 400) * rng.normal(1, 0.04)}
        record = {"format_version": 1, **writer.method, "input": {"sha256": ""}, "files": {}}
        record["qc"] = {"status": "doubtful" if n % 50 == 3 else "ok", "reasons": []}
        record["volumes_mm3"] = {"brain_mask": size, "intracranial": size, "totals": totals, "labels": labels}
        record["thickness_mm"] = {"lobes": {"Cerebral cortex": 2.9 - age / 130 + rng.normal(0, 0.06)}}
        (folder / f"sub-{n}_desc-slant_dseg.json").write_text(json.dumps(record))
        if thumbnail:
            (folder / f"sub-{n}_desc-slant_thumbnail.jpg").write_bytes(thumbnail)
        ages.append(f"sub-{n}\t{'n/a' if n == 2 else age}")
    (folder / "participants.tsv").write_text("\n".join(ages))
    (folder / "sub-1_desc-slant_report.html").write_text("<title>the report</title>")
    write_summary(Register(writer), steps, [])
    return (folder / "desc-slant_index.html").read_text()


@pytest.mark.parametrize("count", [40, 5000])
def test_the_index_plots_every_scan_and_finds_those_that_stand_out(visit, tmp_path, count):  # noqa: F811
    page = visit(index_of(tmp_path, count))
    assert (
        page.evaluate("[...document.querySelectorAll('svg')].map(e => e.querySelectorAll('a').length)") == [count] * 7
    )
    rows = page.evaluate("[...document.querySelectorAll('#outliers tbody tr')].map(e => e.innerText.split(',')[0])")
    assert sorted(rows[:2]) == ["sub-0\tIntracranial volume", "sub-1\tHippocampi"] and len(rows) <= 3
    if count < 100:
        page.set_viewport_size({"width": PHONE, "height": 800})
        assert page.evaluate(LAYOUT)["overflow"] == 0
    page.click("svg a.far[href^=sub-1_]")
    assert page.title() == "the report"


@pytest.fixture(scope="module")
def read_ages():
    with open_bundle("slant", ["inference"], {}):
        return import_module("scripts.ages").read_ages


def test_ages_come_from_the_dataset_and_what_is_no_age_is_told(read_ages, tmp_path):
    rows = ["participant_id;Age", "sub-01;30,5", "02;41", "sub-03;89+", "sub-04;n/a", "sub-05;20", "sub-05;60", "ab;7"]
    (tmp_path / "participants.tsv").write_text("\n".join(rows))
    ages = read_ages(tmp_path / "out", [str(tmp_path / "sub-01/ses-1/anat/sub-01_T1w.nii")])
    names = ["sub-01/anat/sub-01_ses-1", "sub-02", "sub-03", "sub-04", "sub-05", "site/ab", "sub-011"]
    assert [ages.of(name) for name in names] == [30.5, 41, None, None, None, 7, None]
    assert "2 of its participants" in ages.problems[0]
    (tmp_path / "participants.tsv").write_bytes(b"\xff\x01")
    assert "No ages were read" in read_ages(tmp_path, []).problems[0]
