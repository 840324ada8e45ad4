import re
from dataclasses import replace

import numpy as np

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.report.page import render_report


def text_of(page):
    return " ".join(re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.DOTALL).replace("\u202f", "").split())


def test_the_report_gives_status_volumes_and_provenance(phantom, record):
    result = phantom()
    text = text_of(render_report(result, record))
    left, right = result.volumes[300], result.volumes[7]
    asymmetry = 200 * (right - left) / (right + left)
    assert f"Hemisphere {left:.0f} {right:.0f} {left + right:.0f} −{asymmetry:.1f}" in text
    assert f"Landmarks – – {result.group_volumes['Landmarks'] / 1000:.1f}" in text
    for fact in ("Quality checks passed", "slant 1.2.3", "a" * 64, "b" * 64, "monai 1.6.2", "tiles [2, 2, 2]"):
        assert fact in text
    for fact in ("fit 0.9123", "The sform was followed.", "45 × 45 × 45", "4 × 4 × 4 mm", "research use only"):
        assert fact in text
    assert "may be wrong" not in text


def test_a_doubtful_result_gives_its_reasons_before_anything_else(phantom, record):
    record["qc"] |= {"status": "doubtful", "reasons": ["The brain is cut off.", "This is no T1 scan."]}
    text = text_of(render_report(phantom(), record))
    assert text.index("may be wrong") < text.index("The brain is cut off. This is no T1 scan.") < text.index("cm³")
    assert "passed" not in text


def test_one_label_needs_no_sides_or_totals(phantom, record):
    result = phantom()
    table = LabelTable((Label(1, "Brain", "#ff8800"),))
    text = text_of(render_report(replace(result, labels=result.brain_mask.astype(np.uint8), table=table), record))
    assert f"Label Volume Brain {64 * result.brain_mask.sum()}" in text
    assert "Asym" not in text and "Totals" not in text


def test_an_empty_result_says_so(phantom, record):
    result = phantom()
    empty = replace(result, labels=0 * result.labels, brain_mask=np.zeros_like(result.brain_mask))
    text = text_of(render_report(empty, record))
    assert "No voxel was labelled." in text and "The mask is empty." in text and "Labels found 0 of 4" in text
    assert "Hemisphere 0 0 0 –" in text
