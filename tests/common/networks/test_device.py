import pytest
import torch
from torch import nn

from brainbundles.networks.device import ThinInFloat32, autocast


@pytest.mark.parametrize(("shape", "dtype"), [((2, 3, 5), torch.float32), ((3, 3, 5), torch.bfloat16)])
def test_in_bfloat16_a_thin_volume_gives_the_gradient_of_float32(shape, dtype):
    torch.manual_seed(0)
    layer, x = nn.Conv3d(64, 16, 3, padding=1), torch.randn(2, 64, *shape).bfloat16()
    (expected,) = torch.autograd.grad(layer(x.float()).square().sum(), layer.weight)
    with autocast(torch.device("cpu"), "bfloat16"), ThinInFloat32():
        output = layer(x)
    (found,) = torch.autograd.grad(output.float().square().sum(), layer.weight)
    assert output.dtype == dtype and (found - expected).abs().max() < 0.02 * expected.abs().max()
