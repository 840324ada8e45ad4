"""Centiles, their calibration, and the first page of the report."""

import json
import pickle
import re
import subprocess
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.bundle import open_bundle
from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.scan import Scan, Visit
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import file_checksum
from brainbundles.io.participants import People
from brainbundles.io.results.record import make_record
from brainbundles.io.tables.rows import read_label_table, read_table
from brainbundles.report.page import render_report

from ...common.report.test_browser import LAYOUT, PHONE, browser, visit  # noqa: F401
from ...phantom import HEAD_GRID, head

TABLE, HEAD = read_label_table(ASSETS / "structures.tsv"), 1_430_000


@pytest.fixture(scope="module")
def code():
    with open_bundle("slant", ["inference"], {}) as parser:
        names = {"step": "centiles.step", "calibration": "centiles.calibration", "norms": "centiles.norms"}
        names |= {"first_page": "first_page", "other_reports": "other_reports"}
        modules = {name: import_module(f"scripts.{path}") for name, path in names.items()}
        weights = [parser.get_parsed_content(name) for name in ("weights", "wall_weights")]
    return SimpleNamespace(**modules, weights=weights, shipped=modules["norms"].read_norms())


@pytest.fixture(scope="module")
def person(code):
    """Measures labels that have the median volumes of a 70-year-old, times `factors`."""
    norms, step = code.shipped, code.step.MeasureCentiles(code.weights)

    def measure(age=70, sex=None, head=HEAD, factors=None, mm=2.0, step=step, agent=None, **more):
        medians = {x: norms.band(x.name, "head", 70).median if x.name in norms.names else 99 for x in TABLE}
        counts = [round(mm3 * (factors or {}).get(x.name, 1) / (4 * mm)) for x, mm3 in medians.items()]
        labels = np.repeat([label.index for label in TABLE], counts).astype(np.int16)
        labels = np.pad(labels, (0, 60**3 - len(labels))).reshape(60, 60, 60)
        scan = Scan(Path("a.nii"), labels.astype("f4"), np.diag([2, 2, mm, 1]), visit=Visit(age, sex, agent))
        more = {"contrast": "T1w", "entries": {"volumes_mm3": {"intracranial": head}}} | more
        return step(People()(Segmentation(scan, labels, labels > 0, TABLE, **more)))

    return measure


def test_the_shipped_calibration_is_that_of_the_shipped_weights(code):
    assert [file_checksum(Path(each)) for each in code.weights] == code.shipped.weights, "see docs/centiles.md"


def test_the_curves_age_as_people_do(code):
    def change(name):
        young, old = code.shipped.band(name, "head", [25, 85]).median
        return old / young

    assert 0.85 < change("Whole brain") < 0.93 and 0.8 < change("Left Hippocampus") < 0.95
    assert 2.5 < change("Ventricles") < 4.5


def test_a_small_hippocampus_is_found_and_so_is_its_asymmetry(person, tmp_path):
    result = person(factors={"Left Hippocampus": 0.7})
    assert result.centiles["Left Hippocampus"] < 1 and len(result.centiles) == 132 + 15
    assert all(abs(result.centiles[x.name] - 50) < 3 for x in TABLE if x.index not in (46, 48, 69))
    assert result.centiles["Whole brain"] == pytest.approx(50, abs=20)
    (tmp_path / "centiles.tsv").write_text(result.files["centiles.tsv"])
    row = {x["name"]: x for x in read_table(tmp_path / "centiles.tsv", ["name", "centile"])}["Left Hippocampus"]
    assert float(row["volume_mm3"]) == pytest.approx(0.7 * float(row["centile_50_mm3"]), rel=0.01)
    assert float(row["percent_of_head"]) == pytest.approx(100 * result.volumes[48] / HEAD, abs=1e-4)
    assert float(row["asymmetry_percent"]) < -30 < float(row["asymmetry_5"]) < 0 < float(row["asymmetry_95"])
    limit = person(factors={"Left Hippocampus": float(row["centile_5_mm3"]) / float(row["centile_50_mm3"])})
    assert limit.centiles["Left Hippocampus"] == pytest.approx(5, abs=0.3)


def test_age_head_size_and_sex_count(person):
    assert person(age=30).centiles["Ventricles"] > 90 and person(age=90).centiles["Ventricles"] < 10
    assert person(head=1.2 * HEAD).centiles["Whole brain"] < 1
    # A hippocampus grows with about the power 2/3 of the head, so a large head's has a smaller share and is normal.
    larger = person(head=1.2 * HEAD, factors={"Left Hippocampus": 1.2 ** (2 / 3)})
    assert larger.centiles["Left Hippocampus"] == pytest.approx(50, abs=8)
    assert person(head=None, sex="F").centiles["Whole brain"] > 60 > person(head=None, sex="M").centiles["Whole brain"]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"age": None}, "age is unknown"),
        ({"age": 20.9}, "ages 21 to 93"),
        ({"age": 94}, "ages 21 to 93"),
        ({"head": None}, "sex"),
        ({"doubts": ("The brain is cut off.",)}, "doubtful"),
        ({"contrast": "FLAIR"}, "this scan is FLAIR"),
        ({"agent": True}, "contrast agent"),
        ({"mm": 3.0}, "3 mm apart"),
    ],
)
def test_there_are_none_where_they_would_mislead(person, case, reason):
    result = person(**case)
    assert (result.centiles, result.files, result.columns["centiles_status"]) == ({}, {}, "none")
    assert reason in result.entries["centiles"]["reason"]


def test_other_weights_give_none(code, person, tmp_path):
    assert "other weights" in person(step=code.step.MeasureCentiles(code.weights[::-1])).comparison.reason
    with pytest.raises(UsageError, match="no calibration"):
        code.step.MeasureCentiles(code.weights, tmp_path / "none.json")


def test_a_calibration_finds_the_factors_of_another_model(code, person, tmp_path):
    """Its volumes are 20% larger, 3% more for each decade, and follow the head to the power 0.7, with
    the reference's own spread."""
    rng, curves, result = np.random.default_rng(0), code.shipped.curves, person()
    method = {"bundle": {"name": "slant", "version": "1"}, "weights": {"sha256": "x"}, "settings": {}}
    record = make_record(method, Path("a.nii"), "", result) | {"files": {}}
    for n, age in enumerate(np.linspace(25, 75, 40)):
        record["volumes_mm3"]["intracranial"] = HEAD * (size := rng.uniform(0.75, 1.25))
        for named in (record["volumes_mm3"][part] for part in ("labels", "totals")):
            for name in sorted(named.keys() & code.shipped.names):
                named[name] = float(curves.band(name, "head", age).volume(rng.normal()) * 1.2 * 1.03 ** (age / 10 - 5))
                named[name] *= size**0.7
        record["person"] = {"age": age, "sex": "FM"[n % 2]}
        (tmp_path / f"sub-{n}_desc-slant_dseg.json").write_text(json.dumps(record))
        if n == 10:
            with pytest.raises(InputError, match="has 11 usable results"):
                code.calibration.calibrate(tmp_path, tmp_path, TABLE)
    code.calibration.calibrate(tmp_path, tmp_path, TABLE)
    norms = code.norms.read_norms(tmp_path / "calibration.json")
    factor, per_decade, spread, power = np.median(list(norms.factors["head"].values()), 0)
    assert (factor, per_decade) == pytest.approx((1.2, 1.03), abs=0.007) and 0.95 < spread < 1.1
    assert power == pytest.approx(-0.3, abs=0.07)
    assert (norms.weights, norms.slice_mm, norms.people) == (["x"], 2, 40)


def report_of(code, result):
    result = code.first_page.AddFirstPage()(result)
    method = {"bundle": {"name": "slant", "version": "1", "task": ""}, "weights": {"name": "", "sha256": ""}}
    return render_report(result, make_record(method | {"settings": {}}, Path("dicoms"), "", result))


def test_the_first_page_of_a_very_unusual_brain_prints_on_one_sheet(code, person, visit, tmp_path):  # noqa: F811
    factors = {x.name: 0.6 if x.side == "left" else 1.3 if x.index > 100 else 1 for x in TABLE}
    page = visit(report_of(code, person(sex="F", factors=factors)))
    assert page.inner_text("h1") == "Brain volumes"
    assert page.locator("#summary svg circle").count() == 4 and page.locator("#summary img.outline").count() == 3
    assert page.locator("#summary tr.outside", has_text="Left hippocampus").count() == 1
    assert page.locator("#summary tr.outside", has_text="Right hippocampus").count() == 0
    page.pdf(path=tmp_path / "report.pdf", format="Letter", page_ranges="1")  # It is shorter than A4.
    printed = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, text=True, check=True)
    text = " ".join(printed.stdout.split())
    for told in ("70 years", "female", "outside the normal range of", "Of the 134", "by chance", "non-commercial"):
        assert told.lower() in text.lower()
    assert "Another scanner can shift them" in text and "Brain mask" not in text
    page.set_viewport_size({"width": PHONE, "height": 800})
    assert page.evaluate(LAYOUT)["overflow"] == 0


def test_the_first_page_of_a_flair_says_why_it_has_no_centiles_and_where_lesions_go(code, person):
    page = report_of(code, person(contrast="FLAIR"))
    assert "There are no centiles" in page and "Lesions count as white matter" in page and "<svg" not in page


def test_a_report_gains_links_to_the_same_persons_later_ones(code, tmp_path):
    names = ["sub-1/ses-1/sub-1_ses-1_desc-slant_", "sub-1/ses-2/sub-1_ses-2_desc-lesions_", "sub-11_desc-slant_"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}report.html").write_text('<p><nav id="others"></nav></p>')
    report = tmp_path / f"{names[0]}report.html"
    record = {"other_reports": [], "files": {"report.html": file_checksum(report)}}
    row = Row("sub-1/ses-1/sub-1_ses-1", "ok", (), {"participant_id": "sub-1"}, names[0], lambda: record)
    code.other_reports.LinkReports()(Cohort(tmp_path, [], [row], []))
    assert re.findall('href="(.*?)"', report.read_text()) == ["../ses-2/sub-1_ses-2_desc-lesions_report.html"]
    assert json.loads((tmp_path / f"{names[0]}dseg.json").read_text())["files"]["report.html"] == file_checksum(report)


def test_what_segment_returns_can_leave_its_process():
    result = segment(nib.Nifti1Image(head(), HEAD_GRID.affine), age=50, freesurfer=True)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.thickness.lobes == result.thickness.lobes and (copy.person.age, copy.totals) == (50, result.totals)
