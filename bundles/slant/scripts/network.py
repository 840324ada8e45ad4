"""The ways to hold the networks: one for all tiles, which may know where a tile lies, or one for each tile."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.networks.weights import load_weights, read_weights
from brainbundles.tiles import starting
from brainbundles.tiles.network import SlantNet, box_shape
from brainbundles.tiles.voxel_head import Scorer
from brainbundles.transforms import SplitIntoTiles

from .dropout import with_dropout


class NetworkPerTile(nn.Module):
    """A `SlantNet` for each tile. A mirrored tile starts where its image on the left does, and shares its network."""

    partly_used = True

    def __init__(self, tiling: SplitIntoTiles, voxel_size: int = 1, **arguments: Any) -> None:
        super().__init__()
        names = dict.fromkeys(_name(tile.start) for tile in tiling.tiles(box_shape(voxel_size)))
        self.networks = nn.ModuleDict({name: SlantNet(voxel_size=voxel_size, **arguments) for name in names})
        self.voxel_size = voxel_size

    def at(self, start: Sequence[int]) -> Any:
        return self.networks[_name(start)]

    @property
    def reach(self) -> Tensor:
        return self.at((0, 0, 0)).reach

    def forward(
        self, tiles: Tensor, starts: Tensor | None = None, voxels: Tensor | None = None, homes: Tensor | None = None
    ) -> Tensor:
        """As `SlantNet`, for a batch from one tile. Patches smaller than that give its first voxel as `homes`."""
        homes = starts if homes is None else homes
        return self.at((0, 0, 0) if homes is None else homes[0].tolist())(tiles, starts, voxels)

    def begin_training(self, prior: Tensor, reach: int) -> None:
        for network in self.modules():
            if isinstance(network, SlantNet):
                network.begin_training(prior, reach)

    def channels_in(self, start: Sequence[int], shape: Sequence[int]) -> Tensor:
        return self.at(start).channels_in(start, shape)

    def scorer(self, tile: Tensor, start: Sequence[int], channels: Tensor) -> Scorer:
        return self.at(start).scorer(tile, start, channels)


def _name(start: Sequence[int]) -> str:
    return "_".join(map(str, start))


def slant_network(per_tile: bool, tiling: SplitIntoTiles, **arguments: Any) -> nn.Module:
    """One `SlantNet` with `arguments`, or one for each tile."""
    return NetworkPerTile(tiling, **arguments) if per_tile else SlantNet(**arguments)


def start_from(
    network: nn.Module,
    weights: str | Path | None,
    table: LabelTable,
    same_labels: bool,
    device: torch.device,
    dropout: float = 0.0,
) -> nn.Module:
    """`network` as training begins. Every tile's network may start from the `weights` of a single model."""
    network = with_dropout(network, dropout)
    if not isinstance(network, NetworkPerTile):
        return starting.start_from(network, weights, table, same_labels, device)
    is_per_tile = weights is not None and any(name.startswith("networks.") for name in read_weights(weights))
    for name, own in network.networks.items():
        starting.start_from(own, weights, table, same_labels, device, f"networks.{name}." * is_per_tile)
    return load_weights(network, None, device)


@torch.no_grad()
def blended(network: nn.Module, weights: str | Path | None, share: float) -> nn.Module:
    """`network`, with a `share` of each parameter from `weights`, which its training must have started from."""
    earlier, own = read_weights(weights) if weights else {}, dict(network.named_parameters())
    if any(name not in earlier or earlier[name].shape != value.shape for name, value in own.items()):
        raise UsageError(f"set earlier_weights to those of an earlier stage of this network, not to {weights}")
    for name, value in own.items():
        value.lerp_(earlier[name].to(value), share)
    return network
