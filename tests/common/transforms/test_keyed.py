import inspect

import numpy as np
import pytest
import torch
from monai.transforms import Compose, MapTransform

from brainbundles import transforms
from brainbundles.errors import UsageError
from brainbundles.transforms import CorrectBiasd, CropToBraind, KeepLargestComponentd, Watershedd
from brainbundles.transforms.volume import to_image


def brain(seed=0):
    volume = np.zeros((24, 26, 28), np.float32)
    volume[4:20, 5:21, 6:22] = np.random.default_rng(seed).uniform(50, 100, (16, 16, 16))
    return to_image(volume, np.diag([2.0, 2, 2, 1]))


def test_other_names_give_the_same_and_leave_the_usual_entries_alone():
    usual = Compose([CropToBraind("label"), CorrectBiasd(), Watershedd()])
    named = Compose(
        [CropToBraind(keys=["t1", "label"], mask_key="roi"), CorrectBiasd(keys="t1"), Watershedd(keys="t1")]
    )
    expected = usual({"image": brain(), "mask": brain() > 0, "label": brain() > 75})
    found = named({"t1": brain(), "roi": brain() > 0, "label": brain() > 75, "image": "photo.png", "mask": 7})
    assert found.keys() == {"t1", "roi", "label", "regions", "image", "mask"}
    assert (found["image"], found["mask"]) == ("photo.png", 7)
    assert found["t1"].shape == (1, 18, 18, 18)
    for ours, theirs in {"t1": "image", "label": "label", "regions": "regions"}.items():
        assert torch.equal(found[ours], expected[theirs])
    assert torch.equal(named.transforms[0].inverse(found)["label"], brain() > 75)


def test_each_of_several_keys_is_treated_alone():
    both = CorrectBiasd(keys=["image", "t2"])({"image": brain(0), "t2": brain(1)})
    for seed, key in enumerate(("image", "t2")):
        assert torch.equal(both[key], CorrectBiasd()({"image": brain(seed)})["image"])


def test_a_step_that_adds_an_entry_refuses_several_keys():
    with pytest.raises(UsageError, match="Watershedd works on one entry"):
        Watershedd(keys=["t1", "t2"])
    with pytest.raises(UsageError, match='takes "image" only as the first'):
        CropToBraind(keys=["t2", "image"])({"image": brain(), "t2": brain(), "mask": brain() > 0})


def test_a_missing_entry_is_an_error_unless_it_is_allowed():
    for kind in (KeyError, UsageError):
        with pytest.raises(kind, match=r"""^KeepLargestComponentd needs "pred", but the data holds only \['a'\]$"""):
            KeepLargestComponentd()({"a": 1})
    assert KeepLargestComponentd(allow_missing_keys=True)({"a": 1}) == {"a": 1}


@pytest.mark.parametrize("name", [name for name in transforms.__all__ if name.endswith("d")])
def test_every_dictionary_transform_is_a_map_transform_with_keys(name):
    kind = getattr(transforms, name)
    assert issubclass(kind, MapTransform) and "keys" in inspect.signature(kind.__init__).parameters
