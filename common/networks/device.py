"""Where and in what precision networks run."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from ..errors import UsageError


def choose_device(name: str = "auto") -> torch.device:
    """The named device; for "auto", this process's CUDA device if there is one, else the CPU."""
    if name == "auto":
        name = f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError, TypeError) as error:
        raise UsageError(f"device {name!r} is not available here; use auto, cpu or cuda") from error
    return device


def autocast(device: torch.device, precision: str = "auto") -> torch.autocast:
    """A context for "float32" or "bfloat16"; "auto" is bfloat16 on a CPU that has instructions for it."""
    if precision not in ("auto", "float32", "bfloat16"):
        raise UsageError(f"precision {precision!r} is not one of auto, float32, bfloat16")
    native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    enabled = precision == "bfloat16" or (precision == "auto" and native)
    return torch.autocast(device.type, torch.bfloat16, enabled=enabled)


class ThinInFloat32(TorchFunctionMode):
    """Within it, a CPU convolves a volume in float32 if one of its sides is under three voxels.

    In bfloat16, torch 2.13 can give the weights of such a layer a gradient of arbitrary numbers.
    """

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Sequence = (), kwargs: Any = None) -> Any:
        if func in (torch.conv3d, torch.conv_transpose3d) and args[0].is_cpu and min(args[0].shape[-3:]) < 3:
            with torch.autocast("cpu", enabled=False):
                return func(args[0].float(), *args[1:], **kwargs or {})
        return func(*args, **kwargs or {})
