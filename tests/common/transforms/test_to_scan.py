import numpy as np
import torch

from brainbundles.core.grid import Grid, resample
from brainbundles.transforms import KeepLargestComponentd, ScoresToLabelsd
from brainbundles.transforms.volume import to_image, volume_of


def test_labels_are_the_best_of_the_interpolated_scores_within_the_mask():
    rng = np.random.default_rng(0)
    box, scan = Grid.centred((8, 9, 10), 1.0, (0, 0, 0)), Grid.centred((9, 9, 9), 0.7, (0.3, 0.2, 0.1))
    scores = torch.from_numpy(rng.random((3, *box.shape), np.float32))
    values, channels = scores.topk(3, dim=0)
    mask = rng.random(scan.shape) < 0.8
    data = {"image": to_image(np.zeros(box.shape), box.affine), "mask": to_image(mask, scan.affine)}
    result = ScoresToLabelsd([0, 7, 40000])({**data, "pred": torch.cat([channels, values])})
    best = np.argmax([resample(each.numpy(), box.affine, scan) for each in scores], axis=0)
    np.testing.assert_array_equal(volume_of(result["pred"]), np.array([0, 7, 40000])[best] * mask)


def test_only_the_largest_body_stays_whatever_its_labels():
    labels = np.array([1, 1, 0, 2, 3, 4, 0, 2]).reshape(-1, 1, 1)
    result = KeepLargestComponentd()({"pred": to_image(labels, np.eye(4))})["pred"]
    assert result.flatten().tolist() == [0, 0, 0, 2, 3, 4, 0, 0]
