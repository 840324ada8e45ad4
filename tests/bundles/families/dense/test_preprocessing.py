from types import SimpleNamespace

import pytest
import torch

from brainbundles.dense.frames import similarity
from brainbundles.dense.preprocessing import FindRegionsd

from ....dense_phantom import simulated


@pytest.mark.parametrize(
    ("degrees", "mirror", "is_doubted"),
    [
        (0, False, False),
        (-55, False, False),
        (75, False, True),
        (-80, False, True),
        (180, False, True),
        (0, True, True),
    ],
)
def test_a_head_that_lies_against_its_header_is_doubted(degrees, mirror, is_doubted):
    series = simulated().series()
    network = SimpleNamespace(locate=lambda view: (1.0, similarity(degrees, 1.2, mirror=mirror)))
    found = FindRegionsd(network, 32, 0.7, 0.5)({"series": series, "image": torch.from_numpy(series.images())})
    assert ["against its header" in doubt for doubt in found["doubts"]] == [True] * is_doubted
