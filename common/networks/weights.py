"""Weight files: plain state dicts in float16, as MONAI's tools expect, marked with the version of the format."""

import os
import pickle
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..errors import UsageError
from .device import choose_device

FORMAT_VERSION = 1


def save_whole(content: Any, path: Path) -> None:
    """`torch.save`, such that a kill leaves the old file or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        torch.save(content, file)
    partial.replace(path)


def save_weights(network: nn.Module, path: Path) -> None:
    state = network.state_dict()
    for name, value in state.items():
        state[name] = (value.half() if value.is_floating_point() else value).cpu().contiguous()
    # The version goes where torch keeps its own, so that a strict `load_state_dict` accepts the file.
    state._metadata[""]["brainbundles_format"] = FORMAT_VERSION  # type: ignore[attr-defined]
    save_whole(state, path)


def check_unfinished(output_dir: str | Path) -> None:
    """Refuses a folder whose model a training that begins anew would replace."""
    if Path(output_dir, "models", "model.pt").exists():
        raise UsageError(f"{output_dir} holds a finished model, and no checkpoint.pt to go on from; name a new folder")


def find_weights(bundle_root: str | Path, checkpoint: str) -> Path:
    """`checkpoint` as a name in the bundle's `models/`, or else as a path."""
    models = Path(bundle_root) / "models"
    for path in (models / str(checkpoint), Path(str(checkpoint)).expanduser()):
        if path.is_file():
            return path
    shipped = ", ".join(sorted(path.name for path in models.glob("*.pt"))) or "nothing"
    raise UsageError(f"{checkpoint}: no such weights file; {models} holds {shipped}")


def read_weights(path: str | Path) -> dict[str, torch.Tensor]:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, IndexError, KeyError) as error:
        raise UsageError(f"{path}: not a readable weights file") from error
    if getattr(state, "_metadata", {}).get("", {}).get("brainbundles_format", 1) > FORMAT_VERSION:
        raise UsageError(f"{path}: these weights need a newer brainbundles")
    return state


def load_weights(network: nn.Module, path: str | Path | None, device: torch.device | str = "cpu") -> nn.Module:
    """`network` on `device`, ready to predict, with the weights at `path` (None keeps those that it has)."""
    if path is not None:
        state = read_weights(path)
        try:
            network.load_state_dict(state)
        except (RuntimeError, TypeError, AttributeError) as error:
            raise UsageError(f"{path}: these weights are for another network or label table") from error
    for layer in network.modules():
        if isinstance(layer, nn.Conv3d):
            layer.weight.data = layer.weight.data.contiguous(memory_format=torch.channels_last_3d)
    return network.to(choose_device(str(device))).eval()
