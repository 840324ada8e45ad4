from pathlib import Path

import nrrd
import numpy as np
import pytest

from brainbundles.core.label_table import Label, LabelTable, numbered_for_slicer
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels
from brainbundles.label.slicer_segments import encode_segmentation, read_drawing

from ...phantom import save

AFFINE = np.array([[0, 0.1, -2, 30], [1.5, 0, 0, -20], [0, 1, 0.2, 7], [0, 0, 0, 1]])
SCAN = Scan(Path("scan.nii"), np.zeros((9, 10, 11)), AFFINE)
TABLE = LabelTable(
    (Label(900_000_000, "Noyau caudé \\ 1", "#ff8000"), Label(7, "B", "#000000"), Label(48, "C", "#010203"))
)
IDS = {label.name: label.index for label in TABLE}


def volume_of(values):
    return np.array(values, np.int32)[np.random.default_rng(0).integers(len(values), size=SCAN.data.shape)]


def test_a_segmentation_keeps_its_grid_names_and_colours(tmp_path):
    labels, path = volume_of(TABLE.channel_ids), tmp_path / "a.seg.nrrd"
    values, table = numbered_for_slicer(labels, TABLE, first="C")
    path.write_bytes(encode_segmentation(values, AFFINE, table))
    assert np.array_equal(read_labels(path).data, volume_of([0, 2, 3, 1]))
    assert np.allclose(read_labels(path).affine, AFFINE)
    assert [float(part) for part in nrrd.read_header(str(path))["Segment0_Color"].split()] == [1, 0.501961, 0]
    # The file's own names hold, whatever comes with it.
    assert np.array_equal(read_drawing(path, SCAN, [{"name": "B", "idx": 1}]).labels(IDS), labels)


def test_more_than_255_segments_keep_their_values(tmp_path):
    table, path = LabelTable(tuple(Label(i, str(i), "#000000") for i in range(1, 301))), tmp_path / "a.nrrd"
    path.write_bytes(encode_segmentation(volume_of([0, 1, 300]), AFFINE, table))
    assert np.array_equal(read_labels(path).data, volume_of([0, 1, 300]))


def test_overlapping_segments_hide_only_earlier_ones_that_are_asked_for(tmp_path):
    layers = np.zeros((3, *SCAN.data.shape), np.uint8)
    layers[0, :6], layers[1, 4:8], layers[2] = 5, 5, 1
    directions = np.vstack([[np.nan] * 3, AFFINE[:3, :3].T])
    header = {"space": "right-anterior-superior", "space directions": directions, "space origin": AFFINE[:3, 3]}
    for number, (name, value) in enumerate([("b", 5), ("C", 5), ("Brain", 1)]):
        fields = {"Name": name, "LabelValue": value, "Layer": number}
        header |= {f"Segment{number}_{key}": value for key, value in fields.items()}
    nrrd.write(str(tmp_path / "a.nrrd"), layers, header)
    labels = read_drawing(tmp_path / "a.nrrd", SCAN).labels(IDS)
    assert labels[:, 3, 3].tolist() == [7, 7, 7, 7, 48, 48, 48, 48, 0]


@pytest.mark.parametrize(
    ("values", "label_info"),
    [
        ([1, 2], [{"name": "B", "idx": 1}, {"name": "C", "idx": 2}]),
        ([2, 1], [{"name": "B", "id": 2}, {"name": "C", "id": 1}]),
        ([7, 48], [{"name": "B", "idx": 7}, {"name": "C", "idx": 48}]),
        ([1, 2], [{"name": "B", "idx": 1}, {"name": "C", "idx": 4}]),  # added after the two scribble layers
        ([1, 2], [{"name": "B"}, {"name": "C"}]),
    ],
)
def test_label_info_names_the_values(values, label_info, tmp_path):
    path = save(tmp_path / "a.nii", volume_of([0, *values]), AFFINE)
    assert np.array_equal(read_drawing(path, SCAN, label_info).labels(IDS), volume_of([0, 7, 48]))


@pytest.mark.parametrize(("shape", "label_info", "words"), [(8, None, "its grid differs"), (9, ["B"], "label_info")])
def test_an_unfit_drawing_is_named(shape, label_info, words, tmp_path):
    with pytest.raises(InputError, match=rf"a\.nii: .*{words}"):
        read_drawing(save(tmp_path / "a.nii", volume_of([0, 1])[:shape], AFFINE), SCAN, label_info)
