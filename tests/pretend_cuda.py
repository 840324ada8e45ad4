"""A CUDA device that is only pretended: tensors stay on the CPU, but say "cuda", and obey CUDA's rules on mixing.

It finds tensors on the wrong device. It says nothing of CUDA's kernels, memory or speed, nor of backward passes.
"""

import warnings
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA = torch.device("cuda", 0)
_MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "backward", "expand_as", "view_as"}


def on_cuda(value):
    return isinstance(value, Tensor) and getattr(value.untyped_storage(), "pretended", False)


def _marked(result):
    for each in tree_leaves(result):
        if isinstance(each, Tensor):
            each.untyped_storage().pretended = True
    return result


def _names_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value.startswith(("cuda", "cpu")))


class PretendCuda(TorchFunctionMode):
    """`convolutions` counts those that ran on the device."""

    convolutions = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, Tensor)]
        with torch._C.DisableTorchFunction():
            there = [on_cuda(each) for each in tensors]
        if func is torch.device or name == "_parse_to":
            return func(*args, **kwargs)
        if name == "__get__" and any(there):
            pretended = {"device": CUDA, "is_cuda": True, "is_cpu": False}
            if (attribute := getattr(func.__self__, "__name__", "")) in pretended:
                return pretended[attribute]
        if name in ("numpy", "__array__") and there[0]:
            raise TypeError("a tensor on CUDA cannot become an array; copy it to the CPU first")

        target = "cpu" if name == "cpu" else kwargs.get("device")
        if name == "to":
            target = next(filter(_names_device, args), target) or (("cpu", "cuda")[there[1]] if there[1:] else None)
            args = ["cpu" if _names_device(each) else each for each in args]
        if target is not None:
            wanted = torch.device(target).type == "cuda"
            result = func(*args, **kwargs | ({"device": "cpu"} if "device" in kwargs else {}))
            is_moved = name in ("to", "cpu", "as_tensor") and there and there[0] != wanted
            result = result.clone() if is_moved else result
            return _marked(result) if wanted else result

        if any(there) and name not in _MAY_MIX:
            left = [each for each, is_there in zip(tensors, there, strict=True) if not is_there and each.ndim]
            if name in ("__getitem__", "__setitem__"):  # indices may lie on the CPU, and slices copy across devices
                has_indices = any(isinstance(each, Tensor) for each in tree_leaves(args[1]))
                left = [each for each in left if has_indices and any(each is other for other in (args[0], *args[2:]))]
            if left:
                raise RuntimeError(f"{name} got tensors on both CUDA and the CPU")
        self.convolutions += any(there) and name.startswith("conv")
        result = func(*args, **kwargs)
        return _marked(result) if any(there) and (there[0] or name not in _MAY_MIX) else result


@contextmanager
def pretend_cuda():
    """It holds for one thread only, so no others are used."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with warnings.catch_warnings(), PretendCuda() as mode:
            warnings.filterwarnings("ignore", ".*CUDA is not available")
            yield mode
    finally:
        torch.set_num_threads(threads)
