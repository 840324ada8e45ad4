from pathlib import Path

import numpy as np
import pytest

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.report.volumes import group_row, structure_rows, tissue_volumes


def result_with(*structures):
    """Voxels of 2 mm³, from (name, tissue, group, number of voxels)."""
    table = LabelTable(tuple(Label(i, row[0], f"#00000{i}", *row[1:3]) for i, row in enumerate(structures, 1)))
    labels = np.repeat(table.channel_ids[1:], [row[3] for row in structures]).reshape(-1, 1, 1)
    return Segmentation(Scan(Path("x"), labels, np.diag([-2.0, 1, 1, 1])), labels, labels > 0, table)


def test_left_stands_beside_right_and_the_midline_counts_in_the_total_only():
    result = result_with(
        ("Stray", "", "", 500),
        ("Right Caudate", "GM", "Deep", 10),
        ("Fornix", "WM", "Deep", 5),
        ("Left Caudate", "GM", "Deep", 30),
        ("Cortex left", "GM", "Cortex", 100),
    )
    groups = structure_rows(result)
    assert list(groups) == ["Cortex", "Deep", ""]
    caudate, fornix = groups["Deep"]
    assert (caudate.name, caudate.left, caudate.right, caudate.asymmetry) == ("Caudate", 60, 20, pytest.approx(100))
    assert caudate.colors == ("#000004", "#000002")
    assert (fornix.left, fornix.right, fornix.total, fornix.asymmetry) == (None, None, 10, None)
    assert (groups["Cortex"][0].left, groups["Cortex"][0].right) == (200, None)
    total = group_row("Deep", groups["Deep"])
    assert (total.left, total.right, total.total) == (60, 20, result.group_volumes["Deep"])
    assert tissue_volumes(result) == {"Grey matter": 280, "White matter": 10}


def test_labels_that_share_a_name_each_count_once():
    result = result_with(("Left A", "", "", 1), ("Left A", "", "", 2), ("Right A", "", "", 4))
    assert sorted(row.total for row in structure_rows(result)[""]) == [2, 12]
