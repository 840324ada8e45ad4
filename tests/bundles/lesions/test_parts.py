from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

from brainbundles.assets import find_label_table
from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError
from brainbundles.training.pairs import find_labelled_scans

with bundle_scripts(find_bundle("lesions")):
    anatomy, loss, measures, regions = (
        import_module(f"scripts.{x}") for x in ("anatomy", "loss", "measures", "regions")
    )


def slab():
    """Along x: a ventricle up to 10, white matter up to 30, and cortex. Below z = 6 lies the hindbrain."""
    channels = np.full((40, 20, 20), anatomy.WHITE)
    channels[:10], channels[30:], channels[..., :6] = anatomy.VENTRICLE, anatomy.CORTEX, anatomy.HINDBRAIN
    return channels


@pytest.mark.parametrize(
    ("x", "z", "region"),
    [((10, 14), 12, 1), ((10, 30), 12, 1), ((26, 30), 12, 2), ((13, 17), 12, 3), ((24, 28), 12, 3), ((9, 13), 1, 4)],
)
def test_a_lesion_has_the_region_that_it_touches(x, z, region):
    probability = np.zeros((40, 20, 20), np.float32)
    probability[slice(*x), 8:12, z : z + 3] = 0.99
    labels = regions.label_lesions(probability, slab(), np.ones(3), 0.5, 0.9, 5)
    assert np.array_equal(labels, region * (probability > 0))


def test_the_cortex_of_the_next_thick_slice_is_not_touched():
    channels, probability = slab(), np.zeros((40, 20, 20), np.float32)
    channels[..., 13:], probability[18:22, 8:12, 12] = anatomy.CORTEX, 0.99
    found = [regions.label_lesions(probability, channels, np.array([1, 1, mm]), 0.5, 0.9, 5).max() for mm in (1, 6)]
    assert found == [2, 3]


def test_a_part_that_is_tiny_or_nowhere_certain_is_no_lesion():
    probability = np.zeros((40, 20, 20), np.float32)
    probability[15:18, 2:5, 12], probability[15:18, 10:13, 12], probability[22, 16, 12] = 0.6, 0.6, 0.99
    probability[16, 3, 12] = 0.95
    labels = regions.label_lesions(probability, slab(), np.ones(3), 0.5, 0.9, 5)
    assert np.count_nonzero(labels) == np.count_nonzero(labels[15:18, 2:5]) == 9


def test_size_and_place_are_in_millimetres():
    labels, affine = np.zeros((30, 30, 8), np.int16), np.diag([-0.5, 0.5, 4, 1])
    labels[4:24, 5, 2], labels[10:12, 20:22, 3:7] = 1, 3
    table = find_label_table(find_bundle("lesions"), "labels.tsv")
    large, small = measures.find_lesions(Segmentation(Scan(Path("a"), labels, affine), labels, labels > 0, table))
    assert (large.region.name, large.volume_mm3, large.diameter_mm) == ("Periventricular", pytest.approx(20), 10)
    assert large.centre == pytest.approx([-6.75, 2.5, 8])
    assert (small.region.name, small.volume_mm3, round(small.diameter_mm, 1)) == ("Deep", pytest.approx(16), 12.5)


def test_the_loss_asks_nothing_of_anatomy_that_is_unknown():
    shares, weights = torch.tensor([[1.0, 0, 0]]), torch.ones(1, 3)
    said = 30 * torch.eye(anatomy.CLASSES)[[anatomy.LESION, anatomy.WHITE, anatomy.CORTEX]][None]

    def of(last, logits=said):
        return loss.lesion_loss(logits, [shares, torch.tensor([[anatomy.LESION, anatomy.WHITE, last]]), weights])

    assert of(anatomy.CORTEX) < 1e-4 and of(anatomy.UNKNOWN) < 1e-4
    assert of(anatomy.WHITE) > 1 and of(anatomy.UNKNOWN, said.flip(1)) > 1


def test_flairs_are_paired_with_their_masks_and_other_contrasts_are_passed_over(tmp_path):
    for name in ("a_FLAIR", "a_T1w", "a_label-lesion_mask", "b_FLAIR", "b_dseg", "c_FLAIR", "c_FLAIR_desc-manual_dseg"):
        (tmp_path / f"{name}.nii.gz").touch()
    pairs = [
        [path.name.removesuffix(".nii.gz") for path in pair] for pair in find_labelled_scans(tmp_path, False, "FLAIR")
    ]
    assert pairs == [["a_FLAIR", "a_label-lesion_mask"], ["b_FLAIR", "b_dseg"], ["c_FLAIR", "c_FLAIR_desc-manual_dseg"]]
    (tmp_path / "d_FLAIR.nii").touch()
    with pytest.raises(InputError, match="d_FLAIR"):
        find_labelled_scans(tmp_path, False, "FLAIR")
