"""MONAI transforms and inferers. The dictionary transforms act on "image", a `MetaTensor` of shape (1, X, Y, Z)."""

from .align import AlignToAtlasd
from .background import ZeroBackgroundd
from .checks import CheckAlignedT1d, CheckBraind, CheckVolumesd
from .components import KeepLargestComponentd
from .find_brain import FindBraind
from .intensity import NormaliseIntensityd
from .read import ReadScand
from .result import CollectResultd
from .tile_inferers import SparseTileInferer, TileInferer
from .tiling import SplitIntoTiles
from .to_scan import ScoresToLabelsd

__all__ = [
    "AlignToAtlasd",
    "CheckAlignedT1d",
    "CheckBraind",
    "CheckVolumesd",
    "CollectResultd",
    "FindBraind",
    "KeepLargestComponentd",
    "NormaliseIntensityd",
    "ReadScand",
    "ScoresToLabelsd",
    "SparseTileInferer",
    "SplitIntoTiles",
    "TileInferer",
    "ZeroBackgroundd",
]
