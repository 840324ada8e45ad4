"""Each bundle's published Dice, guarded on one validation scan. A floor lies about 0.01 under what was measured."""

import nibabel as nib
import numpy as np
import pytest

from brainbundles import segment
from brainbundles.assets import find_label_table
from brainbundles.bundle.opening import run_config
from brainbundles.core.overlap import dice_by_label
from brainbundles.training.tissue_reference import TissueReference

TISSUES = {"reference_labels": "tissues.tsv"}


@pytest.mark.parametrize(
    ("bundle", "scan", "settings", "floor"),
    [
        ("atlas", "miccai2012/val/sub-1110", {}, 0.724),
        ("vmbas", "miccai2012/val/sub-1110", {}, 0.7),
        ("gardens2", "ibsr18/val/sub-16", TISSUES, 0.82),
        ("plasom", "ibsr18/val/sub-16", TISSUES, 0.82),
        ("em_mrf", "ibsr18/val/sub-16", TISSUES, 0.82),
    ],
)
def test_a_real_scan_scores_as_published(data_dir, tmp_path, bundle, scan, settings, floor):
    for path in data_dir.glob(f"{scan}_*"):
        (tmp_path / path.name).symlink_to(path)
    run_config(bundle, ["inference", "evaluate"], {"data_dir": tmp_path, "output_dir": tmp_path, **settings})
    dice = np.genfromtxt(tmp_path / "dice.tsv", delimiter="\t", skip_header=1, usecols=2)
    assert np.nanmean(dice) > floor


def test_gab_completes_two_painted_patches_of_a_real_scan(data_dir, tmp_path):
    scan, labels = (data_dir / f"miccai2012/val/sub-1003_{kind}.nii.gz" for kind in ("T1w", "dseg"))
    image, stand_in = nib.load(scan), segment(scan, "brain_mask")
    truth = TissueReference(find_label_table(".", "structures.tsv"))(labels, stand_in).astype(np.uint8)
    painted = np.zeros_like(truth)
    for patch in (np.s_[30:70, 90:130, 80], np.s_[90:130, 100, 60:130]):
        painted[patch] = truth[patch]
    nib.save(nib.Nifti1Image(painted, image.affine), tmp_path / "painted.nii")
    result = segment(scan, "gab", atlas_labels=tmp_path / "painted.nii")
    assert min(dice_by_label(result.labels, truth, (2, 3)).values()) > 0.885 and not result.doubts


@pytest.mark.parametrize("bundle", ["udenseresnet", "em_mrf"])  # one for each of the two checks of T1
def test_a_bundle_for_t1_doubts_weak_contrast(data_dir, bundle):
    (doubt,) = segment(data_dir / "clinical/sub-03_ses-2_T1w.nii.gz", bundle).doubts
    assert "T1 contrast is weak" in doubt


@pytest.mark.parametrize(
    ("scan", "checkpoint", "is_lost"),
    [
        ("ixi/sub-204", "model.pt", True),
        ("miccai2012/val/sub-1119", "model.pt", False),
        ("ibsr18/val/sub-06", "ibsr18.pt", False),
    ],
)
def test_udenseresnet_doubts_a_thalamus_that_turns_white(data_dir, scan, checkpoint, is_lost):
    doubts = segment(data_dir / f"{scan}_T1w.nii.gz", "udenseresnet", checkpoint=checkpoint).doubts
    assert ["thalamus" in doubt for doubt in doubts] == [True] * is_lost
