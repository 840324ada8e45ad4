from functools import reduce
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainbundles.assets import find_label_table
from brainbundles.atlas.registration import Alignment
from brainbundles.core.findings import Finding, root_causes
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.scan import Scan
from brainbundles.io.formats.lazy_image import NO_ORIENTATION
from brainbundles.transforms import CheckAlignedT1d, CheckAlignmentd, CheckBraind, CheckVolumesd, CollectResultd
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.volume import to_image

from ...faults import moved, resampled_slices
from ...phantom import HEAD_GRID, brain_on, head, labels_on, template


def assert_doubt(data, words):
    if words is None:
        assert data["doubts"] == ()
    else:
        assert any(words in doubt for doubt in root_causes(data["doubts"])), data["doubts"]


@pytest.mark.parametrize(
    ("top", "size", "words"),
    [(130, 1, None), (100, 1, "partly outside the image"), (130, 0.6, "an adult's"), (130, 1.3, "an adult's")],
)
def test_the_brain_is_whole_and_of_an_adults_size(top, size, words):
    mask = to_image(labels_on(HEAD_GRID)[:, :, :top] > 0, np.diag([size, size, size, 1]) @ HEAD_GRID.affine)
    assert_doubt(CheckBraind()({"mask": mask}), words)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({}, None),
        ({"pitch": 45}, None),
        ({"pitch": 90}, "orientation does not fit the anatomy: the brain is turned by 90°"),
        ({"correlation": 0.6}, "alignment to the template failed"),
        ({"levels": (60, 175, 200)}, "T1 contrast is weak"),
        ({"levels": (250, 120, 80)}, "not look like a T1"),
        ({"levels": (10, 130, 100)}, "not look like a T1"),
        ({"levels": (5, 38, 30)}, "not look like a T1"),
        ({"notes": (NO_ORIENTATION,)}, "left and right may be swapped"),
    ],
    ids=["clean", "tilted", "turned", "unaligned", "spin echo", "T2", "FLAIR", "CT", "no orientation"],
)
def test_the_aligned_brain_fits_the_template(case, words):
    image = np.interp(template(), (30, 125, 200), case.get("levels", (30, 125, 200))) * (template() > 0)
    turn = from_matvec(Rotation.from_euler("x", case.get("pitch", 0), degrees=True).as_matrix())
    data = {
        "scan": Scan(Path("scan.nii"), image, MNI_BOX.affine, case.get("notes", ())),
        "image": to_image(image, MNI_BOX.affine),
        "alignment": Alignment(turn, case.get("correlation", 0.95)),
    }
    assert_doubt(CheckAlignedT1d(1.18)(data), words)


@pytest.mark.parametrize(
    ("lost", "confidence", "words"),
    [
        ((), 0.9, None),
        ((38, 39), 0.9, "Cerebellum: "),
        ((45,), 0.9, "hemispheres differ"),
        ((23, 30, 31, 32, 55, 56), 0.9, "structures were not found"),
        ((), 0.5, "unsure"),
    ],
)
def test_volumes_are_plausible(lost, confidence, words):
    labels = labels_on(HEAD_GRID)
    labels[np.isin(labels, lost)] = 0
    check = CheckVolumesd(find_label_table(".", "structures.tsv"), {"Cerebellum": (0.06, 0.17), "Absent": (1, 1)}, 0.7)
    assert_doubt(check({"pred": to_image(labels, HEAD_GRID.affine), "confidence": confidence}), words)


def brain_data(change=lambda data: data, affine=HEAD_GRID.affine, stripped=True, notes=()):
    """The phantom's brain, or its head, as the steps before the checks leave it."""
    volume = change((brain_on(HEAD_GRID) if stripped else head()).astype(np.float32))
    mask = ndimage.binary_fill_holes(volume > 0) if stripped else labels_on(HEAD_GRID) > 0
    return {"scan": Scan(Path("a.nii"), volume, affine, notes), "mask": to_image(mask, affine), "stripped": stripped}


X, Y, Z = np.moveaxis(HEAD_GRID.points(), -1, 0)
HOLE = (np.abs(X - 20) < 10) & (np.abs(Y) < 10) & (np.abs(Z - 20) < 10)


@pytest.mark.parametrize(
    ("lost", "options", "words"),
    [
        (False, {}, None),
        (False, {"stripped": False, "notes": (Finding("not_finite", "in any words"),)}, None),
        (Z > 65, {}, "stripped brain is cut off"),
        (0.5 * X + 0.6 * Y + 0.6 * Z > 45, {}, "stripped brain is cut off"),
        ((X > 10) & (Y > 0) & (Z > 20), {}, "stripped brain is cut off"),
        (np.abs(Z - 20) < 0.75, {"stripped": False}, "Slices are missing"),
        (HOLE, {"notes": (Finding("not_finite", "in any words"),)}, "NaN or infinite"),
    ],
    ids=["whole", "whole head", "crown", "oblique", "corner", "one slice", "hole"],
)
def test_zeros_in_the_place_of_a_part(lost, options, words):
    assert_doubt(CheckBraind()(brain_data(lambda data: np.where(lost, 0, data), **options)), words)


@pytest.mark.parametrize(("step", "limit", "words"), [(3, 5.5, None), (4, 5.5, "lie 6 mm apart"), (3, 4, "up to 4 mm")])
def test_slices_are_thin_enough(step, limit, words):
    data = brain_data(lambda data: data[:, :, ::step], HEAD_GRID.affine @ np.diag([1, 1, step, 1]))
    assert_doubt(CheckBraind(limit)(data), words)


@pytest.mark.parametrize(("fit", "pitch", "words"), [(0.82, 0, None), (0.5, 0, "failed"), (0.82, 180, "by 180°")])
def test_the_alignment_is_checked_without_the_contrast(fit, pitch, words):
    turn = from_matvec(Rotation.from_euler("x", pitch, degrees=True).as_matrix())
    assert_doubt(CheckAlignmentd(0.75)({"alignment": Alignment(turn, fit)}), words)


def test_a_cause_takes_the_place_of_its_consequences_in_any_order():
    found = [
        [Finding("too_small", "Small.")],
        [Finding("labels", "Lopsided.")],
        ["A bundle's own."],
        [Finding("cut", "Cut.")],
        [Finding("contrast", "T2.")],
    ]
    for order in permutations(found):
        assert root_causes(reduce(with_findings, order, {})["doubts"]) == ("Cut.", "T2.", "A bundle's own.")


def test_a_doubt_that_a_step_withdrew_does_not_come_back():
    found = (Finding("contrast", "Not T1."), Finding("labels", "Odd volumes."), Finding("rotation", "Turned."))
    data = with_findings({}, found)
    assert with_findings(data | {"doubts": ()}, [])["doubts"] == ()
    assert root_causes(with_findings(data | {"doubts": found[1:]}, [])["doubts"]) == ("Turned.", "Odd volumes.")


def codes(data):
    return [doubt.code for doubt in root_causes(data["doubts"])]


@pytest.mark.parametrize("axis", range(3))
def test_motion_is_named_along_any_axis(axis):
    def scanned(brain, millimetres):
        return np.where(brain > 0, moved(brain, HEAD_GRID.spacing, axis, millimetres), 0)

    assert codes(CheckBraind()(brain_data(lambda brain: scanned(brain, 0.3)))) == []
    assert codes(CheckBraind()(brain_data(lambda brain: scanned(brain, 4)))) == ["motion"]


def test_noise_is_no_motion():
    noise = np.random.default_rng(0).normal(0, 50, HEAD_GRID.shape)
    assert codes(CheckBraind()(brain_data(lambda data: np.abs(data + noise), stripped=False))) == []


@pytest.mark.parametrize(("axis", "order", "degrees"), [(2, 1, 0), (0, 3, 0), (1, 0, 0), (2, 1, 25)])
def test_thick_slices_are_named_however_they_were_resampled(axis, order, degrees):
    def checked(step):
        data = brain_data(lambda data: resampled_slices(data, axis, step, order), stripped=False)
        if degrees:
            data["scan"].data[:] = ndimage.rotate(data["scan"].data, degrees, (1, 2), reshape=False, order=1)
        return CheckBraind()(data)

    assert codes(checked(2)) == []
    assert codes(checked(6)) == ["resampled_slices"]


def test_an_ignored_doubt_is_dropped_and_explains_nothing():
    data = brain_data() | {"doubts": (Finding("motion", "Moved."), Finding("labels", "Odd volumes."))}
    table = find_label_table(".", "structures.tsv")
    assert CollectResultd(table, "mask")(data)["result"].doubts == ("Moved.",)
    assert CollectResultd(table, "mask", ignore=["motion"])(data)["result"].doubts == ("Odd volumes.",)
