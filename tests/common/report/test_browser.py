"""The three kinds of page, in Chromium."""

import re
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

import brainbundles.assets
from brainbundles.core.cohort import Cohort, Row
from brainbundles.core.label_table import LabelTable
from brainbundles.evaluation.page import render_evaluation
from brainbundles.evaluation.scores import LabelScore, Scores
from brainbundles.evaluation.summary import summarise
from brainbundles.io.tables.rows import read_label_table
from brainbundles.report.figures import thumbnail
from brainbundles.report.index import render_index
from brainbundles.report.page import render_report

AWKWARD = '<img src=x> "Zoë" & {{ 1 }}'
PHONE, A4_TEXT = 360, 688
LAYOUT = """() => {
  const shown = [...document.querySelectorAll('body *')].filter(e => e.checkVisibility());
  const worded = shown.filter(e => [...e.childNodes].some(n => n.nodeType == 3 && n.data.trim()));
  const overflow = e => e.scrollWidth - e.clientWidth;
  return {
    overflow: overflow(document.documentElement),
    scrolled: Math.max(0, ...[...document.querySelectorAll('.wide')].map(overflow)),
    font: Math.min(...worded.map(e => parseFloat(getComputedStyle(e).fontSize))),
    pictures: shown.filter(e => e.tagName == 'IMG').map(e => [e.width, e.height, e.naturalWidth, e.naturalHeight]),
  };
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens HTML. The test fails if the page logs anything, or asks for more than pages and thumbnails."""
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("request", lambda x: x.is_navigation_request() or "thumbnail" in x.url or complaints.append(x.url))

    def open_page(html):
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield open_page
    page.close()
    assert complaints == []


@pytest.fixture
def report(phantom, record):
    result = phantom()
    structures = read_label_table(f"{brainbundles.assets.__path__[0]}/structures.tsv")
    labels = (*(replace(label, group=AWKWARD) for label in result.table), *structures)
    record["qc"] |= {"status": "doubtful", "reasons": [AWKWARD]}
    return render_report(replace(result, table=LabelTable(labels)), record)


@pytest.fixture
def index(phantom, record, tmp_path):
    rows = [
        Row(record["input"]["name"], "ok", (), {"brain_mask": 1.5e6, "Whole brain (total)": 1.2e6}, "a_"),
        Row(AWKWARD, "doubtful", ("The brain is cut off.",), {"brain_mask": 9e5}, "site 1/Zoë #2?%20"),
        Row("latin-\udce9", "ok", (), {}, "latin-\udce9"),
        Row("broken.nii", "failed", ("is truncated",)),
    ]
    (tmp_path / "site 1").mkdir()
    for row in rows[:3]:
        (tmp_path / f"{row.prefix}thumbnail.jpg").write_bytes(thumbnail(phantom()))
    return render_index("slant", "slant", Cohort(tmp_path, [], rows, []))


@pytest.fixture
def evaluation():
    methods = ["slant", AWKWARD, "a_folder_of_results_with_a_very_long_name"]
    rows = [
        LabelScore(method, f"sub-{scan}", 1, "Brain", "found", 1, 1, 0.9 - 0.1 * i - 0.01 * scan, 12.5 + scan, 2, 1)
        for i, method in enumerate(methods)
        for scan in range(4)
    ]
    scores = Scores(methods, rows, problems=["/a" * 60 + ": has no reference"])
    return render_evaluation(scores, summarise(scores), "manual")


@pytest.mark.parametrize("kind", ["report", "index", "evaluation"])
def test_a_page_is_whole_and_readable_on_a_desk_on_a_phone_and_in_print(visit, request, kind):
    page = visit(request.getfixturevalue(kind))
    assert AWKWARD in page.inner_text("main")
    for media, width in (("screen", 1280), ("screen", PHONE), ("print", A4_TEXT)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        layout = page.evaluate(LAYOUT)
        assert layout["overflow"] == 0 and layout["font"] >= 12, (media, width)
        assert layout["scrolled"] == 0 or width == PHONE
        assert len(layout["pictures"]) == {"report": 42, "index": 3, "evaluation": 0}[kind]
        for shown_width, shown_height, stored_width, stored_height in layout["pictures"]:
            assert shown_width >= 140 and stored_width > 0
            if kind == "report":
                assert shown_width / shown_height == pytest.approx(stored_width / stored_height, rel=0.02)
    assert 1 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6


def test_labels_switch_off_without_a_script_and_sides_are_marked(visit, report):
    assert "<script" not in report
    page = visit(report)
    for choice, fills, edges in (("Outlines", 0, 12), ("Scan only", 0, 0), ("Filled", 12, 12)):
        page.get_by_text(choice, exact=True).click()
        assert (page.locator(".fill:visible").count(), page.locator(".edges:visible").count()) == (fills, edges)
    axial = page.locator(".slice").first
    left, right = (axial.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    box = axial.bounding_box()
    assert left < box["x"] + box["width"] / 2 < right


def test_the_index_puts_the_worst_first_and_links_to_reports(visit, index, record, tmp_path):
    (tmp_path / "site 1" / "Zoë #2?%20report.html").write_text("<title>Arrived</title>")
    page = visit(index)
    names = page.locator(".title > :first-child").all_inner_texts()
    assert names == ["broken.nii", AWKWARD, record["input"]["name"], "latin-?"]
    assert "is truncated" in page.inner_text(".scans.failed") and "cut off" in page.inner_text(".scans.doubtful")
    assert page.locator(".volume").all_inner_texts() == ["mask 900 cm³", "brain 1\u202f200 cm³"]
    page.click(".scans.doubtful .scan")
    page.wait_for_url("**/site%201/*")
    assert page.title() == "Arrived"
