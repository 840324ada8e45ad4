from dataclasses import replace

import numpy as np
import pytest

from brainbundles.dense.combination import CombineRegionsd, OtherLabels
from brainbundles.dense.postprocessing import CheckRegionsd, DropFluidd
from brainbundles.dense.series import Series
from brainbundles.errors import InputError, UsageError

from ....dense_phantom import FREQUENCY, SAGITTAL, moving, save

LABELS = np.zeros((24, 20), np.uint8)
LABELS[2:12, 2:18], LABELS[13:22, 2:18] = 1, 2


def data(peak, labels=LABELS, path="a.nii", frequency=FREQUENCY):
    signal, displacement = moving(1.0)
    phase = 2 * np.pi * FREQUENCY * displacement * np.broadcast_to(peak, (24, 20))[..., None, None]
    series = Series.from_signal(path, np.abs(signal) * np.exp(1j * phase[:, :, None]), SAGITTAL, frequency)
    return {"series": series, "pred": labels, "doubts": (), "measures": {}}


def test_fluid_is_dropped_and_tonsils_that_move_three_times_as_far_are_kept():
    peak = np.tile(0.1 + 0.2 * np.exp(-0.5 * (np.arange(20) / 6) ** 2), (24, 1))
    assert np.array_equal(DropFluidd()(data(peak))["pred"], LABELS)
    peak[10:14, 10:] = 1.2
    assert np.array_equal(DropFluidd()(data(peak))["pred"], LABELS * (peak < 1))
    assert np.array_equal(DropFluidd(False)(data(peak))["pred"], LABELS)
    peak[8:16] = 1.2
    assert "move like CSF" in DropFluidd()(data(peak))["doubts"][0]


def test_each_check_of_the_regions_can_fail():
    check = CheckRegionsd({"cerebellum": (300, 600), "brain_stem": (300, 600)})
    assert check(data(0.3))["doubts"] == ()
    cases = {
        "No brain stem": data(0.3, LABELS % 2),
        "outside the plausible": data(0.3, LABELS * (np.arange(20) < 6)),
        "cut off": data(0.3, np.roll(LABELS, -2, 1)),
        "unwrapped wrongly": data(3.1),
        "encoding_frequency": data(0.3, frequency=0.06),
    }
    for cause, each in cases.items():
        assert cause in check(each)["doubts"][0]
    padded = data(0.3)
    padded["series"].scan.data[22:] = 0
    assert check(padded)["doubts"] == ("The brain stem is cut off by the edge of the image.",)


def test_a_region_is_taken_from_other_labels_and_a_disagreement_is_doubted(tmp_path):
    def combined(other, take, peak=0.3):
        transform = CombineRegionsd(OtherLabels(save(tmp_path / "mask.nii", other), "dense_unet"), take)
        return transform(data(peak, path=tmp_path / "a.nii"))

    near, far = (np.roll(LABELS, shift, 1) for shift in (1, 9))
    result = combined(near, "brain_stem")
    assert np.array_equal(result["pred"], (LABELS == 1) + 2 * (near == 2))
    assert result["doubts"] == () and result["sources"] == {"brain_stem": "mask.nii"}
    assert "disagree on the cerebellum" in combined(near, "none", np.where(np.arange(20) == 18, 1.2, 0.2))["doubts"][0]
    small = far * (np.arange(20) < 7)
    assert len(combined(small, "none")["doubts"]) == 2
    assert combined(small, "both")["doubts"] == () and np.array_equal(combined(small, "both")["pred"], small)
    with pytest.raises(InputError, match="has no brain stem"):
        combined(near % 2, "brain_stem")
    for other, take in ((None, "both"), (None, "stem"), (tmp_path / "absent", "none")):
        with pytest.raises(UsageError):
            CombineRegionsd(OtherLabels(other, "dense_unet"), take)


def test_a_folder_gives_each_series_its_own_labels(tmp_path):
    names = ("one/a_desc-denseatlas_dseg.nii.gz", "two/a_desc-denseatlas_dseg.nii.gz", "b_dseg.nii")
    for name in (*names, "one/a_desc-denseunet_dseg.nii.gz"):
        save(tmp_path / name, LABELS)
    other = OtherLabels(tmp_path, "dense_unet")
    series = [tmp_path / "in" / name for name in ("one/a.nii", "two/a.mat", "one/b_part-mag.nii")]
    assert list(map(other, series)) == [tmp_path / name for name in names]
    for name, cause in (("three/a.nii", "has labels in both"), ("c.nii", "has no c_dseg")):
        with pytest.raises(InputError, match=cause):
            other(tmp_path / name)


def test_a_region_that_ends_far_from_rest_is_doubted_with_the_series_own_doubts():
    check, moved = CheckRegionsd({"cerebellum": (300, 600), "brain_stem": (300, 600)}), data(0.1)
    series = replace(moved["series"], displacement=moved["series"].displacement + 0.2, doubts=("Its own.",))
    own, *doubts = check(moved | {"series": series})["doubts"]
    assert own == "Its own." and ["still 200 µm from rest" in doubt for doubt in doubts] == [True, True]
