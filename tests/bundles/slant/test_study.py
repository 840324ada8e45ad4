"""The study on a cohort's index, from made-up rows."""

import re

import numpy as np
import pytest
from PIL import Image

from brainbundles.bundle import open_bundle
from brainbundles.core.cohort import Cohort, Row
from brainbundles.report.index import render_index

from ...common.report.test_browser import LAYOUT, PHONE, browser, visit  # noqa: F401

SHARES = {"Whole brain": 0.95, "Cerebral cortex": 0.45, "Cerebral white matter": 0.35, "Deep grey matter": 0.035}
SHARES |= {"Ventricles": 0.02}


def rows_of(count, first=0, size=1.0, **cells):
    """sub-0 has a huge head with a brain to match, sub-1 half a hippocampus, and sub-2 no age."""
    rng = np.random.default_rng(first)
    for n in range(first, first + count):
        age, head = rng.uniform(20, 85), 2.6e6 if n == 0 else rng.normal(1.45e6, 1e5)
        row = {
            f"{x} (total)": size * share * head * (1 - age / 700) * rng.normal(1, 0.02) for x, share in SHARES.items()
        }
        row |= {f"{side} Hippocampus": size * head / 400 * rng.normal(1, 0.04) for side in ("Left", "Right")}
        row["Left Hippocampus"] /= 2 if n == 1 else 1
        row |= {"Cerebral cortex (thickness)": 2.9 - age / 130 + rng.normal(0, 0.06), "centiles_status": "ok"}
        row |= {"brain_mask": head, "intracranial": head, "age": None if n == 2 else age, "sex": "FM"[n % 2]}
        row |= {"contrast": "T1w", "slice_mm": 1.0, "method_id": "a"} | cells
        name, is_doubtful = f"sub-{n}/ses-baseline/anat/sub-{n}_ses-baseline_acq-mprage_run-1", n % 50 == 3
        yield Row(
            name, *(("doubtful", ("The brain is cut off.",)) if is_doubtful else ("ok", ())), row, f"{name}_desc-slant_"
        )


def index_of(folder, rows):
    cohort = Cohort(folder, [], list(rows), [])
    with open_bundle("slant", ["inference"], {}) as parser:
        parser.get_parsed_content("cohort::0")(cohort)
    return render_index("slant", "slant", cohort)


def outliers_on(page):
    rows = page.locator("#outliers tbody tr").all_inner_texts()
    return [f"{row.partition('/')[0]} {row.split(chr(9))[1].partition(',')[0]}" for row in rows]


def test_the_index_plots_every_scan_on_the_curves_and_finds_those_that_stand_out(visit, tmp_path):  # noqa: F811
    rows = list(rows_of(40))
    (tmp_path / rows[1].report).parent.mkdir(parents=True)
    (tmp_path / rows[1].report).write_text("<title>the report</title>")
    page = visit(index_of(tmp_path, rows))
    assert page.evaluate("[...document.querySelectorAll('svg')].map(e => e.querySelectorAll('a').length)") == [40] * 9
    assert page.locator("svg .normal").count() == 7 and "No age is known for sub-2/" in page.inner_text("#study")
    assert sorted(outliers_on(page)[:2]) == ["sub-0 Intracranial volume", "sub-1 Left hippocampus"]
    assert len(outliers_on(page)) <= 3
    page.set_viewport_size({"width": PHONE, "height": 800})
    assert page.evaluate(LAYOUT)["overflow"] == 0
    page.click("svg a.far[href^=sub-1\\/]")
    assert page.title() == "the report"


@pytest.mark.parametrize(
    "unlike", [{"contrast": "FLAIR"}, {"slice_mm": 3}, {"method_id": "b"}, {"contrast_agent": True}]
)
def test_unlike_scans_are_neither_plotted_together_nor_compared(tmp_path, unlike):
    def with_smaller(**cells):
        return index_of(tmp_path, [*rows_of(20, 4), *rows_of(2, 24, 0.5, **cells)])

    apart, far = with_smaller(**unlike), re.compile(r'sub-2[45]/[^"]*" class="far"')
    assert apart.count("n = 20<") == apart.count("n = 2<") == 9 and not far.search(apart)
    assert len(far.findall(with_smaller())) == 2 * 7


def test_a_large_cohorts_index_takes_under_a_kilobyte_for_each_scan_and_shows_their_pictures(visit, tmp_path):  # noqa: F811
    rows = list(rows_of(600, 9000))
    Image.effect_noise((312, 104), 60).save(picture := tmp_path / "picture.jpg")
    for row in rows:
        (tmp_path / row.name).parent.mkdir(parents=True)
        (tmp_path / f"{row.prefix}thumbnail.jpg").hardlink_to(picture)
    page = visit(html := index_of(tmp_path, rows))
    assert len(html.encode()) < 600 * 1000 and html.count("<img") == 600 and html.count("h0") > 9 * 590
    page.locator(".scan img").first.scroll_into_view_if_needed()
    page.wait_for_function("() => document.querySelector('.scan img').naturalWidth == 312")


def test_results_of_version_0_2_are_still_plotted_against_the_ages_of_a_table(tmp_path):
    rows = list(rows_of(2, 4, age=None, centiles_status=None))
    for row in rows:
        row.read_record = lambda: {"qc": {"measures": {"slice_spacing_mm": 2}}}
        del row.cells["slice_mm"]
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-4\t40\nsub-5\t50")
    assert "about 2 mm" in index_of(tmp_path, rows) and [row.cells["age"] for row in rows] == [40, 50]
