"""A tile network at the start of training."""

from pathlib import Path

import torch
from torch import nn

from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.networks.trained_weights import trained_table
from brainbundles.networks.weights import load_weights, read_weights

# What belongs to the image, not to the labels.
_GENERAL = ("unet.", "locate.", "hidden.")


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
