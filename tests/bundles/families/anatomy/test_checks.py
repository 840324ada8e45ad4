from pathlib import Path

import numpy as np
import pytest
from nibabel.affines import from_matvec

from brainbundles.anatomy.checks import CheckAnatomyd
from brainbundles.atlas.registration import Alignment, register
from brainbundles.core.findings import root_causes
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.scan import Scan
from brainbundles.transforms import CheckAlignmentd
from brainbundles.transforms.volume import to_image

from ....phantom import brain_on, labels_on

GRID = MNI_BOX.coarser(2)
POINTS = GRID.points()
IN_PLACE = Alignment(np.eye(4), 0.95)
CONTRASTS = {"T1": (30, 130, 200), "T2": (400, 200, 140), "FLAIR": (20, 200, 160)}


def doubts_of(brain, alignment=IN_PLACE):
    scan, mask = Scan(Path("a.nii"), brain.astype(np.float32), GRID.affine), to_image(brain > 0, GRID.affine)
    data = {"scan": scan, "mask": mask, "stripped": True, "alignment": alignment}
    return root_causes(CheckAnatomyd()(CheckAlignmentd()(data))["doubts"])


def brain_with(contrast, *lesions):
    """With a bias field of 25% to either side. A lesion is a centre, a radius and a brightness."""
    brain = brain_on(GRID)
    painted = np.interp(brain, CONTRASTS["T1"], CONTRASTS[contrast])
    for centre, radius, level in lesions:
        painted[np.linalg.norm(POINTS - centre, axis=-1) < radius] = level
    return painted * (brain > 10) * (1 + POINTS[..., 0] / 280)


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_bias_wide_ventricles_and_a_small_lesion_are_no_doubt(contrast):
    ventricles = [((side * 18, -25, 20), 22, CONTRASTS[contrast][0]) for side in (-1, 1)]
    assert doubts_of(brain_with(contrast, *ventricles, ((35, 20, 20), 10, 300))) == ()


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_hydrocephalus_is_no_lesion_and_hides_none(contrast):
    centres = [(side * 17, y, 22) for side in (-1, 1) for y in (-50, -20, 10)]
    ventricles = [(centre, 28, CONTRASTS[contrast][0]) for centre in centres]  # 400 mL
    assert doubts_of(brain_with(contrast, *ventricles)) == ()
    (doubt,) = doubts_of(brain_with(contrast, ((-45, -25, -8), 24, 330), *ventricles))
    assert doubt.code == "abnormal_tissue" and "on the left" in doubt


@pytest.mark.parametrize(
    ("contrast", "lesion", "where", "how"),
    [
        ("T1", ((-45, -15, 25), 30, 105), "on the left", "darker"),
        ("T1", ((35, -55, 25), 24, 290), "on the right", "brighter"),
        ("T2", ((45, -15, 25), 30, 300), "on the right", "brighter"),
        ("FLAIR", ((0, 30, 20), 25, 300), "near the midline", "brighter"),
    ],
)
def test_a_large_lesion_is_named_with_its_side(contrast, lesion, where, how):
    (doubt,) = doubts_of(brain_with(contrast, lesion))
    assert doubt.code == "abnormal_tissue" and where in doubt and how in doubt


@pytest.mark.parametrize("stem", [(), (35,)], ids=["with its stem", "without"])
def test_a_missing_cerebellum_is_named_in_place_of_its_consequences(stem):
    labels = labels_on(GRID)
    brain = brain_on(GRID) * ((labels > 0) & ~np.isin(labels, (11, 38, 39, 40, 41, 71, 72, 73, *stem)))
    assert [doubt.code for doubt in doubts_of(brain, register(brain, GRID.affine))] == ["no_cerebellum"]


def test_a_whole_brain_that_lies_askew_has_its_cerebellum():
    turned = Alignment(np.diag([1.0, -1, -1, 1]), 0.95)
    assert "no_cerebellum" not in [doubt.code for doubt in doubts_of(brain_with("T1"), turned)]


@pytest.mark.parametrize(
    ("name", "origin", "size", "shift", "is_scaled"),
    [
        ("a.nii", -88, 1.0, 0, True),
        ("a_space-MNI152NLin2009cAsym_T1w.nii", -96.5, 0.98, 3, True),
        ("a_space-MNI152NLin2009cAsym_T1w.nii", -88, 0.92, 0, False),
        ("a.nii", -88.3, 1.0, 0, False),
        ("a.nii", -88, 1.0, 40, False),
    ],
    ids=["unnamed", "named", "rigid", "a large head as scanned", "a large head elsewhere"],
)
def test_a_scan_that_was_scaled_to_the_template_is_doubtful(name, origin, size, shift, is_scaled):
    mask, affine = np.pad(np.ones((28, 28, 28), bool), 2), from_matvec(4 * np.eye(3), np.full(3, origin))
    data = {"scan": Scan(Path(name), mask.astype(np.float32), affine), "mask": to_image(mask, affine)}
    data["alignment"] = Alignment(from_matvec(size * np.eye(3), (0, shift, 0)), 0.95)
    assert [doubt.code for doubt in CheckAnatomyd()(data)["doubts"]] == ["template_space"] * is_scaled
