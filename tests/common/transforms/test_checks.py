from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from brainbundles.assets import find_label_table
from brainbundles.atlas.registration import Alignment
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.scan import Scan
from brainbundles.io.read import NO_ORIENTATION
from brainbundles.transforms import CheckAlignedT1d, CheckBraind, CheckVolumesd
from brainbundles.transforms.volume import to_image

from ...phantom import HEAD_GRID, labels_on, template


def assert_doubt(data, words):
    if words is None:
        assert data["doubts"] == ()
    else:
        assert any(words in doubt for doubt in data["doubts"]), data["doubts"]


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
        ({"levels": (250, 120, 80)}, "not look like a T1"),
        ({"levels": (10, 130, 100)}, "not look like a T1"),
        ({"levels": (5, 38, 30)}, "not look like a T1"),
        ({"notes": (NO_ORIENTATION,)}, "left and right may be swapped"),
    ],
    ids=["clean", "tilted", "turned", "unaligned", "T2", "FLAIR", "CT", "no orientation"],
)
def test_the_aligned_brain_fits_the_template(case, words):
    image = np.interp(template(), (30, 125, 200), case.get("levels", (30, 125, 200))) * (template() > 0)
    turn = from_matvec(Rotation.from_euler("x", case.get("pitch", 0), degrees=True).as_matrix())
    data = {
        "scan": Scan(Path("scan.nii"), image, MNI_BOX.affine, case.get("notes", ())),
        "image": to_image(image, MNI_BOX.affine),
        "alignment": Alignment(turn, case.get("correlation", 0.95)),
    }
    assert_doubt(CheckAlignedT1d()(data), words)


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
