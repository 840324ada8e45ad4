"""Each contrast is recognised, brought to one scale, and labelled as the T1 is."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from brainbundles.atlas.registration import icbm152
from brainbundles.bundle import find_bundle
from brainbundles.contrasts.intensities import typical_white_matter
from brainbundles.contrasts.recognition import tissue_levels
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.networks.weights import read_weights

from ...phantom import HEAD_GRID, agreement, brain_on, head, labels_on, template
from ..conftest import load_pipeline

# Fluid and grey matter, where white matter is 1.
SEQUENCES = {
    "MPRAGE": ("T1w", 0.15, 0.62),
    "spin echo": ("T1w", 0.45, 0.88),
    "MP2RAGE": ("T1w", 0.05, 0.5),
    "T2": ("T2w", 3.0, 1.4),
    "FLAIR": ("FLAIR", 0.2, 1.25),
    "proton density": ("PDw", 1.2, 1.2),
    "CT, from air at 0": ("unknown", 0.98, 1.01),
    "white matter nulled": ("unknown", 1.0, 6.0),
}


def as_sequence(t1, name):
    """`t1` has fluid at 0.2, grey matter at 0.62 and white at 1."""
    _, fluid, grey = SEQUENCES[name]
    return np.interp(t1, [0.25, 0.55, 0.65, 0.95], [fluid, grey, grey, 1]).astype(np.float32)


def head_as(name):
    inside = ndimage.binary_dilation(ndimage.binary_fill_holes(brain_on(HEAD_GRID) > 40))
    return np.where(inside, 800 * as_sequence(head() / 800, name), head())


def slope(shape):
    return np.exp(np.linspace(-0.3, 0.3, shape[1], dtype=np.float32))[:, None]


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_contrast_is_recognised_under_a_bias_field(name):
    t1 = resample(template() / 200, MNI_BOX.affine, MNI_BOX.coarser(2))
    inside = ndimage.binary_fill_holes(icbm152() > 0.1)
    brain = 700 * as_sequence(t1, name) * inside * slope(t1.shape)
    assert tissue_levels(brain, inside).contrast == SEQUENCES[name][0]


def test_a_windowed_ct_is_not_taken_for_flair():
    t1 = resample(template() / 200, MNI_BOX.affine, MNI_BOX.coarser(2))
    inside = ndimage.binary_fill_holes(icbm152() > 0.1)
    found = [tissue_levels(np.where(inside, as_sequence(t1, "FLAIR"), bone), inside) for bone in (0.2, 3)]
    assert [levels.contrast for levels in found] == ["FLAIR", "unknown"]


def test_white_matter_is_found_among_lesions():
    t1, field = template() / 200, 300 * slope(MNI_BOX.shape)
    x, _, z = np.moveaxis(MNI_BOX.points(), -1, 0)
    lesions = (t1 > 0.9) & (np.hypot(np.abs(x) - 24, z - 28) < 9)
    brain = np.where(lesions, 1.8, as_sequence(t1, "FLAIR")) * (t1 > 0.1) * field
    level = resample(typical_white_matter(brain, 2), MNI_BOX.coarser(4).affine, MNI_BOX)
    assert lesions.sum() > 30_000
    assert np.percentile(np.abs(level / field - 1)[t1 > 0.9], 95) < 0.05


@pytest.mark.parametrize("name", ["spin echo", "T2", "FLAIR"])
def test_other_contrasts_get_the_labels_of_the_t1(slant, clean, name):
    result = slant(head_as(name), HEAD_GRID.affine)
    assert (clean.contrast, result.contrast, result.doubts) == ("T1w", SEQUENCES[name][0], ())
    assert agreement(result.labels, clean.labels) > 0.78


def test_lesions_are_white_matter(slant):
    x, y, z = np.moveaxis(HEAD_GRID.points(), -1, 0)
    lesions = np.isin(labels_on(HEAD_GRID), (44, 45)) & (np.hypot(np.abs(x) - 25, z - 28) < 7) & (np.abs(y + 15) < 35)
    for scan in (np.where(lesions, 450, head()), np.where(lesions, 1400, head_as("FLAIR"))):
        assert np.isin(slant(scan, HEAD_GRID.affine).labels[lesions], (44, 45)).mean() > 0.9


def test_weights_that_do_not_name_their_contrasts_know_t1_alone(tmp_path):
    torch.save(dict(read_weights(find_bundle("slant") / "models/model.pt")), tmp_path / "plain.pt")
    result = load_pipeline("slant", "fast", checkpoint=str(tmp_path / "plain.pt"))(head_as("T2"), HEAD_GRID.affine)
    assert result.contrast == "T2w"
    assert "This looks like a T2w scan, and these weights were trained on T1w alone." in result.doubts
