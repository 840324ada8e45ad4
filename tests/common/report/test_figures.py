import tracemalloc
from dataclasses import replace
from io import BytesIO
from itertools import chain, permutations, product

import nibabel as nib
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.report import figures
from brainbundles.report.figures import label_pictures, mask_pictures, thumbnail
from brainbundles.report.page import render_report
from brainbundles.report.slices import AXIAL, CORONAL, SAGITTAL, frame

RED, BLUE, GREEN, YELLOW = (255, 0, 0), (0, 0, 255), (0, 255, 0), (255, 255, 0)
ORDERS = [np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
TILTED = Rotation.from_euler("xyz", [25, -40, 110], degrees=True).as_matrix()
SHEARED = np.array([[-1, 0.2, 0], [0, 1, 0.3], [0, 0, 1]])


def pixels(image, mode="RGBA"):
    return np.asarray(Image.open(BytesIO(image)).convert(mode))


def where(picture, color):
    """The mean place of a colour, as fractions of the way down and across."""
    fill = pixels(picture.layers["fill"])
    return np.argwhere((fill == (*color, 255)).all(axis=-1)).mean(axis=0) / fill.shape[:2]


@pytest.mark.parametrize("directions", [*ORDERS, TILTED, SHEARED])
def test_sides_are_drawn_where_they_are_marked(phantom, directions, monkeypatch):
    monkeypatch.setattr(figures, "_BRAIN_PIXELS", 66)
    result = phantom(directions * [4, 5, 6], (44, 36, 30))
    pictures = label_pictures(result, frame(result))
    axial, coronal, sagittal = (pictures[plane][1] for plane in (AXIAL, CORONAL, SAGITTAL))
    for picture in (axial, coronal):
        assert picture.cut.plane.sides == "LR"
        assert where(picture, RED)[1] < 0.4 < 0.6 < where(picture, BLUE)[1]
        left, right = np.array_split(pixels(picture.scan, "L"), 2, axis=1)
        assert left.mean() > 1.5 * right.mean()
    assert sagittal.cut.plane.sides == "PA"
    assert where(sagittal, YELLOW)[1] > 0.75
    assert max(where(axial, YELLOW)[0], where(coronal, GREEN)[0], where(sagittal, GREEN)[0]) < 0.25
    first, last = (pixels(pictures[SAGITTAL][i].layers["fill"], "RGB")[33, 33] for i in (0, -1))
    assert (tuple(first), tuple(last)) == (RED, BLUE)


@pytest.mark.parametrize("directions", [np.eye(3), TILTED])
def test_a_round_brain_in_thick_slices_is_round_cropped_and_outlined(phantom, directions):
    result = phantom(directions * [2, 2, 5], (110, 100, 50))
    framing = frame(result)
    assert framing.brain.size == pytest.approx([120] * 3, abs=8)
    for picture in mask_pictures(result, framing):
        outline = np.argwhere(pixels(picture.layers["outline"])[..., 3])
        radii = np.linalg.norm(outline - outline.mean(axis=0), axis=1) * picture.cut.pixel
        assert radii == pytest.approx(60, abs=4)


@pytest.mark.parametrize("axes", [np.diag([2.0, 2, 2]), TILTED * [2, 2, 5]])
def test_nothing_is_shown_beyond_10_mm_from_the_brain(phantom, axes):
    result = phantom(axes, (90, 90, 90))
    result = replace(result, scan=replace(result.scan, data=np.where(result.brain_mask, result.scan.data, 99)))
    result = replace(result, scan=replace(result.scan, data=result.scan.data * (np.arange(90) > 1)))  # a black level
    framing, world = frame(result), nib.affines.apply_affine(result.scan.affine, np.indices((90,) * 3).T).T
    beyond = np.linalg.norm(world - np.reshape([500, -300, 40], (3, 1, 1, 1)), axis=0) - 60
    for picture in [*mask_pictures(result, framing), *chain(*label_pictures(result, framing).values())]:
        grey, mm = pixels(picture.scan, "L"), picture.cut.sample(beyond, result.scan.affine, 1, 99)
        assert grey[mm > 10].max() < 20 and grey[(mm > 2) & (mm < 3)].min() > 100
    assert pixels(thumbnail(result), "L")[:12, :12].max() < 20
    empty = replace(result, labels=0 * result.labels, brain_mask=result.labels < 0)
    assert not pixels(thumbnail(empty), "L").any()


def test_labels_lie_on_the_scan_that_they_label(phantom):
    result = phantom()
    result = replace(result, scan=replace(result.scan, data=result.brain_mask.astype(np.float32)))
    for picture in label_pictures(result, frame(result))[CORONAL]:
        bright = np.argwhere(pixels(picture.scan, "L") > 116)
        labelled = np.argwhere(pixels(picture.layers["fill"])[..., 3])
        assert bright.mean(axis=0) == pytest.approx(labelled.mean(axis=0), abs=1)


def test_a_table_of_more_than_256_labels_keeps_its_colours(phantom):
    result = phantom()
    table = LabelTable((*(Label(1000 + i, f"Filler {i}", "#123456") for i in range(300)), *result.table))
    large = replace(result, table=table)
    expected, drawn = (label_pictures(each, frame(each))[AXIAL][1].layers["fill"] for each in (result, large))
    assert np.array_equal(pixels(drawn), pixels(expected))


def test_the_thumbnail_is_a_small_jpeg_with_left_on_the_left(phantom):
    image = thumbnail(phantom(np.diag([-4, 4, 4])))
    assert Image.open(BytesIO(image)).format == "JPEG" and len(image) < 12_000
    strip = pixels(image).astype(int)
    (left_red, _, left_blue, _), (right_red, _, right_blue, _) = strip[52, 30], strip[52, 74]
    assert left_red > left_blue + 80 and right_blue > right_red + 80


def test_drawing_does_not_copy_the_volume(phantom, record):
    result = phantom()
    labels = np.zeros((400, 400, 400), np.int16, order="F")
    labels[150:250, 150:250, 150:250] = 7
    scan = replace(result.scan, data=np.zeros(labels.shape, np.float32)[::-1], affine=np.diag([0.5, 0.5, 0.5, 1]))
    result = replace(result, scan=scan, labels=labels, brain_mask=labels > 0)
    assert result.volumes[7] == pytest.approx(50**3)
    tracemalloc.start()
    try:
        render_report(result, record)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < labels.size / 2
