import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from monai.data import MetaTensor

from brainbundles.networks.winograd import SWITCH, convolve_rectified

WIDTHS = st.sampled_from([16, 32, 48])


@pytest.fixture(params=[1, 3], ids=["one thread", "three threads"])
def threads(request):
    before = torch.get_num_threads()
    torch.set_num_threads(request.param)
    yield
    torch.set_num_threads(before)


def layer_and_input(inputs, outputs, shape):
    torch.manual_seed(0)
    return torch.nn.Conv3d(inputs, outputs, 3, 1, 1), torch.randn(shape[0], inputs, *shape[1:], requires_grad=True)


@pytest.mark.parametrize(
    ("inputs", "outputs", "shape"),
    [(16, 16, (1, 1, 1, 1)), (16, 48, (2, 9, 14, 11)), (32, 16, (3, 4, 8, 5)), (32, 32, (1, 20, 16, 16))],
)
def test_values_and_gradients_are_those_of_torch(inputs, outputs, shape, threads):
    assert_as_torch(*layer_and_input(inputs, outputs, shape))


@given(WIDTHS, WIDTHS, st.tuples(st.integers(1, 3), *[st.integers(1, 14)] * 3))
def test_any_shape_gives_torchs_values_and_reads_nothing_beyond_its_own(inputs, outputs, shape):
    layer, x = layer_and_input(inputs, outputs, shape)
    # Channels last, the kernels read this memory itself. A value from before or after it would spoil the result.
    margin, voxels = 20_000, x.detach().permute(0, 2, 3, 4, 1)
    memory = torch.nn.functional.pad(voxels.flatten(), (margin, margin), value=torch.nan)
    assert_as_torch(layer, memory[margin:-margin].view(voxels.shape).permute(0, 4, 1, 2, 3).requires_grad_())


@pytest.mark.parametrize(
    "other",
    [
        {"kernel_size": 1},
        {"kernel_size": (1, 3, 9)},
        {"stride": 2},
        {"padding": 0},
        {"dilation": 2},
        {"groups": 2},
        {"bias": False},
        {"padding_mode": "reflect"},
    ],
    ids=str,
)
def test_another_kind_of_layer_is_left_to_torch(other):
    layer, x = torch.nn.Conv3d(32, 32, **{"kernel_size": 3, "padding": 1} | other), torch.randn(1, 32, 6, 7, 9)
    assert torch.equal(convolve_rectified(layer, x), layer(x.relu()))


def test_the_switch_leaves_everything_to_torch(monkeypatch):
    layer, x = layer_and_input(16, 16, (1, 5, 6, 7))
    assert not torch.equal(convolve_rectified(layer, x), layer(x.relu()))
    monkeypatch.setenv(SWITCH, "0")
    assert torch.equal(convolve_rectified(layer, x), layer(x.relu()))


def assert_as_torch(layer, x):
    ours, theirs = convolve_rectified(layer, x), layer(x.relu())
    assert ours.grad_fn.name() != theirs.grad_fn.name()
    pull, leaves = torch.randn_like(theirs), [x, layer.weight, layer.bias]
    gradients = zip(*(torch.autograd.grad(y, leaves, pull) for y in (ours, theirs)), strict=True)
    for own, wanted in [(ours, theirs), *gradients]:
        torch.testing.assert_close(own, wanted, rtol=0, atol=2e-4 * wanted.abs().max().item())


def test_other_widths_and_precisions_are_left_to_torch():
    layer, x = layer_and_input(8, 16, (1, 5, 5, 5))
    assert torch.equal(convolve_rectified(layer, x), layer(x.relu()))
    layer, x = layer_and_input(16, 16, (1, 5, 5, 5))
    with torch.autocast("cpu", torch.bfloat16):
        assert convolve_rectified(layer, x).dtype == torch.bfloat16
    assert torch.equal(convolve_rectified(layer.double(), x.double()), layer(x.double().relu()))


def test_a_view_a_metatensor_and_an_unbatched_image_are_read_right():
    layer, x = layer_and_input(16, 16, (1, 12, 6, 7))
    for image in (x[:, :, ::2].transpose(2, 4), MetaTensor(x.detach()), x[0]):
        assert (convolve_rectified(layer, image) - layer(image.relu())).abs().max() < 1e-4


def test_the_wrong_number_of_channels_is_refused():
    layer, _ = layer_and_input(32, 16, (1, 4, 4, 4))
    with pytest.raises(RuntimeError, match="32 channels"):
        convolve_rectified(layer, torch.zeros(1, 16, 4, 4, 4))


def test_a_value_that_is_no_number_is_not_hidden():
    layer, x = layer_and_input(16, 16, (1, 4, 4, 4))
    assert convolve_rectified(layer, x * torch.nan).isnan().all()


def test_a_hook_on_the_layer_is_called():
    (layer, x), seen = layer_and_input(16, 16, (1, 4, 4, 4)), []
    layer.register_forward_hook(lambda _, inputs, output: seen.append(output))
    assert convolve_rectified(layer, x) is seen[0]


def test_torchs_default_dtype_does_not_matter():
    layer, x = layer_and_input(16, 16, (1, 4, 4, 4))
    torch.set_default_dtype(torch.float64)
    try:
        ours = convolve_rectified(layer, x)
        (gradient,) = torch.autograd.grad(ours.sum(), x)
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(ours, layer(x.relu()), rtol=0, atol=1e-4)
    torch.testing.assert_close(gradient, torch.autograd.grad(layer(x.relu()).sum(), x)[0], rtol=0, atol=1e-4)
