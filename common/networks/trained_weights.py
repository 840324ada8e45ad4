"""The settings that weights hold for. A weights file carries them, so that it is not run with others unnoticed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..core.label_table import LabelTable
from ..errors import UsageError
from ..levels import at_level
from .weights import load_weights, read_weights, save_weights

_KEY = "brainbundles_settings"


def save_trained(network: nn.Module, path: Path, settings: Mapping[str, Any]) -> None:
    """`save_weights`, with plain `settings` beside the version of the format."""

    def note(module: nn.Module, state: Any, prefix: str, metadata: dict[str, Any]) -> None:
        metadata.update({_KEY: dict(settings)} if settings else {})

    with network.register_state_dict_post_hook(note):
        save_weights(network, path)


def trained_settings(path: str | Path) -> dict[str, Any]:
    return getattr(read_weights(path), "_metadata", {}).get("", {}).get(_KEY, {})


def trained_table(table: LabelTable, weights: str | Path) -> LabelTable:
    """`table` at the level that `weights` were trained at."""
    settings = trained_settings(weights)
    return at_level(table, settings.get("level", "structures"), settings.get("merge_sides", False))


def load_trained(network: nn.Module, path: str | Path, device: torch.device, settings: Mapping[str, Any]) -> nn.Module:
    """`load_weights`, unless they were trained with other `settings`."""
    trained = trained_settings(path)
    if other := [
        f"{key}={trained[key]}".lower() for key, value in settings.items() if trained.get(key, value) != value
    ]:
        raise UsageError(f"{path}: these weights were trained with other settings; set {', '.join(other)}")
    return load_weights(network, path, device)
