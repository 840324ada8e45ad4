import math
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation
from torch.nn import functional

from brainbundles.bundle import open_bundle
from brainbundles.core.grid import Grid, resample_mean
from brainbundles.errors import UsageError
from brainbundles.transforms.volume import to_image

from ...infant_phantom import infant_scan
from ...phantom import brain_on
from ...tissue_phantom import GRID, tissues


@pytest.fixture(scope="module")
def parts():
    with open_bundle("udenseresnet") as parser:
        names = ("inferer", "layers", "loss", "network", "t2", "transforms")
        modules = {name: import_module(f"scripts.{name}") for name in names}
        return SimpleNamespace(**modules, trained=parser.get_parsed_content("network"))


@pytest.mark.parametrize(("max_pooling", "count"), [(False, 706_934), (True, 625_926)])
def test_the_network_has_the_papers_parameters_and_uses_all(parts, max_pooling, count):
    network = parts.network.UDenseResNet(inputs=2, classes=4, max_pooling=max_pooling)
    assert sum(weight.numel() for weight in network.parameters()) == count
    logits = network(torch.rand(2, 2, 17, 20, 19))
    assert logits.shape == (2, 4, 17, 20, 19)
    logits.square().sum().backward()
    assert all(weight.grad is not None for weight in network.parameters())


def test_an_upsampler_is_a_grouped_transposed_convolution_with_batch_normalisation(parts):
    torch.manual_seed(0)
    layer, features = parts.layers.Normalised(6, 3, 4), torch.randn(2, 6, 3, 4, 5)
    torch.nn.init.normal_(layer.norm.bias)
    layer(features)  # for statistics other than 0 and 1
    plain = functional.conv_transpose3d(features, layer.weight.view(6, 1, 4, 4, 4), stride=2, padding=1, groups=3)
    torch.testing.assert_close(layer.eval()(features), layer.norm(plain).relu())


@torch.no_grad()
def test_slabs_agree_with_a_plain_pass(parts):
    image = torch.from_numpy(brain_on(Grid.centred((45, 38, 41), 1.0, (-35, -20, 40))) / 200)
    image *= torch.from_numpy(np.linalg.norm(np.indices(image.shape).T - (22, 19, 20), axis=-1).T < 15)
    inside, images = image > 0, image[None, None]
    plain = parts.trained(images)[0, 1:].softmax(0)[:, inside]
    slabs = parts.inferer.SlabInferer(precision="float32")(images, parts.trained)
    assert (slabs[0, 1:].softmax(0)[:, inside] - plain).abs().mean() < 0.01
    mirrored = parts.inferer.SlabInferer(mirror=True, precision="float32")
    torch.testing.assert_close(mirrored(images.flip(2), parts.trained).flip(2), mirrored(images, parts.trained))


@torch.no_grad()
def test_windows_average_their_probabilities_where_they_overlap(parts):
    images = torch.from_numpy(brain_on(Grid.centred((48, 32, 32), 1.0, (-35, -20, 40))) / 200)[None, None]
    first, second = (parts.trained(images[:, :, start : start + 32]).softmax(1) for start in (0, 16))
    expected = torch.cat([first[:, :, :16], (first[:, :, 16:] + second[:, :, :16]) / 2, second[:, :, 16:]], 2)
    found = parts.inferer.WindowInferer(32, 16)(images, parts.trained).exp()
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)


def test_the_three_losses_on_a_worked_example(parts):
    # 2,000 voxels of each of two labels, given 0.6 and 0.3; the voxels outside the brain do not count.
    target = torch.zeros(1, 3, 5000)
    target[0, 1, :2000] = target[0, 2, 2000:4000] = 1
    logits = torch.tensor([0.1, 0.6, 0.3]).log()[None, :, None].expand(1, 3, 5000)
    cross_entropy, dice = -(math.log(0.6) + math.log(0.3)) / 2, 1 - (2400 / 4400 + 1200 / 3200) / 2
    for name, value in {"cross_entropy": cross_entropy, "dice": dice, "both": cross_entropy / 2 + dice}.items():
        assert parts.loss.TissueLoss(name)(logits, target).item() == pytest.approx(value, abs=1e-4)
    with pytest.raises(UsageError, match="loss_name takes"):
        parts.loss.TissueLoss("focal")


@pytest.mark.parametrize(
    ("sizes", "tilt", "expected", "own_axes"),
    [((0.94, 1, 1.1), 15, (0.94, 1, 1.1), True), ((0.5, 1, 3), 0, (1, 1, 1), True), ((1, 1, 1.1), 35, (1,) * 3, False)],
)
def test_the_working_grid_keeps_the_scans_voxels_where_it_can(parts, sizes, tilt, expected, own_axes):
    turn = Rotation.from_euler("x", tilt, degrees=True).as_matrix()
    affine, mask = from_matvec((turn * sizes * (-1, 1, 1))[:, [2, 0, 1]], (5, 6, 7)), np.zeros((9, 12, 14), bool)
    mask[2:7, 1:, 3:9] = True
    grid = parts.transforms.working_grid(mask, affine, np.ones(3), np.eye(3))
    np.testing.assert_allclose(grid.affine[:3, :3], (turn if own_axes else np.eye(3)) * expected, atol=1e-9)
    places = apply_affine(np.linalg.solve(grid.affine, affine), np.argwhere(mask))
    assert (places > 1.9).all() and (places < np.array(grid.shape) - 2.9).all()
    assert np.allclose(places, places.round()) == (sizes == expected)


@pytest.mark.parametrize(("standardised", "ratio"), [(False, 0.5), (True, 1.0)])
def test_only_weights_for_raw_scans_get_a_bias_correction(parts, standardised, ratio):
    network, brain, eye = parts.network.UDenseResNet(), np.full((12, 12, 12), 100, np.float32), np.eye(4)
    network.standardised.fill_(standardised)
    bias = brain.copy()
    bias[6:] = 200
    data = {"scan": SimpleNamespace(data=np.pad(brain, (0, 9))), "mask": to_image(np.pad(brain, (0, 9)) > 0, eye)}
    image = parts.transforms.ToWorkingGridd(network)(
        data | {"image": to_image(brain, eye), "bias": to_image(bias, eye)}
    )["image"][0]
    assert float(image[11, 8, 8] / image[4, 8, 8]) == pytest.approx(ratio)


@pytest.mark.parametrize("shift", [(4, -6, 3), (80, 0, -50)])
def test_a_t2_that_has_moved_is_aligned_within_half_a_voxel(parts, shift):
    rng = np.random.default_rng(0)
    motion = from_matvec(Rotation.from_rotvec((7, -4, 5), degrees=True).as_matrix(), shift)
    thick = Grid((80, 96, 50), GRID.affine @ np.diag([0.8, 0.8, 1.3, 1]))
    t2 = resample_mean(infant_scan(tissues(), "T2", rng), GRID.affine, thick)
    volumes = infant_scan(tissues(), "T1", rng).astype(np.float32), t2
    found = parts.t2.align_rigidly(volumes, (GRID.affine, motion @ thick.affine), tissues() > 0)
    brain = GRID.points()[tissues() > 0]
    assert np.linalg.norm(apply_affine(found, brain) - apply_affine(motion, brain), axis=1).max() < 1.5


@torch.no_grad()
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 5, 2)])
def test_the_upsampler_at_chosen_voxels_is_the_layers_own_result(parts, shape):
    layer, half = (
        parts.trained.up[0].double_size,
        torch.randn(1, 48, *shape, generator=torch.Generator().manual_seed(0)),
    )
    plain = layer(half)[0]
    found = parts.inferer._doubled_at(parts.inferer._in_pairs(half), layer, torch.ones(plain.shape[1:]).nonzero())
    torch.testing.assert_close(found[0, :, :, 0, 0], plain.flatten(1), atol=1e-4, rtol=1e-4)
