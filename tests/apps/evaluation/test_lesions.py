import json

import numpy as np
import pytest

from brainbundles.evaluation.lesions import score_lesions
from brainbundles.io.tables.rows import read_table

from ...phantom import save


@pytest.fixture
def maps():
    """The reference has lesions of 27, 8 and 1 voxels. The result meets the first twice, and has two false ones."""
    result, reference = np.zeros((2, 40, 40, 40), np.uint8)
    reference[2:5, 2:5, 2:5] = reference[10:12, 10:12, 10:12] = reference[20, 20, 20] = 1
    result[2, 2:5, 2:5], result[4, 2:5, 2:5], result[30, 30, 30], result[31, 31, 31], result[35, 5, 5] = 1, 3, 2, 2, 4
    return result, reference


def test_lesions_are_counted_by_their_connected_parts(maps):
    score = score_lesions("m", "s", *maps, voxel_volume=8, smallest=30)
    assert (score.lesions, score.found, score.false_lesions) == (2, 1, 2)
    assert (score.recall, score.precision, score.lesion_f1) == (0.5, 0.5, 0.5)
    assert score.load_error == pytest.approx(15 / 36)
    assert score_lesions("m", "s", *maps, voxel_volume=8).lesions == 3
    assert score_lesions("m", "s", 0 * maps[0], maps[1], 8).lesion_f1 == 0


def test_regions_are_scored_against_a_plain_mask_and_a_healthy_brain_counts_its_false_lesions(maps, tmp_path, command):
    affine = np.diag([2.0, 2, 2, 1])
    for name, reference in (("a", maps[1]), ("healthy", 0 * maps[1])):
        save(tmp_path / f"ours/{name}_FLAIR_desc-lesions_dseg.nii.gz", maps[0], affine)
        save(tmp_path / f"masks/{name}_label-lesion_mask.nii.gz", reference, affine)
    ended = command("evaluate", tmp_path / "ours", "-r", tmp_path / "masks", "--lesions", "-o", tmp_path / "out")
    assert ended.status == 0 and "mean false lesions 3.0000" in ended.out
    metrics = json.loads((tmp_path / "out/evaluation.json").read_text())["metrics"]
    assert metrics["dice"]["scans"]["ours"] == {"a": pytest.approx(36 / 57)}
    assert metrics["lesion_f1"]["scans"]["ours"] == {"a": pytest.approx(0.4)}
    assert [row["false_lesions"] for row in read_table(tmp_path / "out/evaluation_lesions.tsv", ["scan"])] == ["2", "4"]
