"""The settings that weights hold for. A weights file carries them, so that it is not run with others unnoticed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..atlas.hierarchy import at_level
from ..core.label_table import LabelTable
from ..errors import UsageError
from ..networks.weights import load_weights, read_weights, save_weights

_KEY = "brainbundles_settings"
# What belongs to the image, not to the labels.
_GENERAL = ("unet.", "locate.", "hidden.")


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


def start_from(
    network: nn.Module,
    weights: str | Path | None,
    table: LabelTable,
    same_labels: bool,
    device: torch.device,
    prefix: str = "",
) -> nn.Module:
    """A `TileNet` for `table` as training begins, with as much of `weights`, under `prefix`, as holds for it.

    For other labels or another level, that is what is not about labels. A prior at another voxel size is left out,
    and so is a way of knowing the location that only one of the two has.
    """
    if weights is None:
        return load_weights(network, None, device)
    same_labels = same_labels and trained_table(table, weights) == table
    own = network.state_dict()
    given = {name.removeprefix(prefix): value for name, value in read_weights(weights).items()}
    for name in own:
        if name.startswith("prior_") and name in given and given[name].shape != own[name].shape:
            continue
        if name in given and (same_labels or name.startswith(_GENERAL)):
            own[name] = given[name]
    try:
        network.load_state_dict(own)
        fits = all(name in given for name in own if name.startswith("unet."))
    except RuntimeError:
        fits = False
    if not fits:
        raise UsageError(f"{weights}: these weights are for another network or label table")
    return load_weights(network, None, device)
