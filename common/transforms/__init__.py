"""MONAI transforms and inferers. The dictionary transforms act on "image", a `MetaTensor` of shape (1, X, Y, Z)."""

from .align import AlignToAtlasd
from .background import ZeroBackgroundd
from .checks import CheckAlignedT1d, CheckBraind, CheckOutlined, CheckVolumesd
from .components import KeepLargestComponentd
from .crop import CorrectBiasd, CropToBraind, MaskBraind
from .find_brain import FindBraind
from .intensity import NormaliseIntensityd
from .read import ReadScand
from .result import CollectResultd
from .tile_inferers import SparseTileInferer, TileInferer
from .tiling import SplitIntoTiles
from .tissues import CheckT1d, CheckTissuesd, ProbabilitiesToLabelsd
from .to_scan import ScoresToLabelsd

__all__ = [
    "AlignToAtlasd",
    "CheckAlignedT1d",
    "CheckBraind",
    "CheckOutlined",
    "CheckT1d",
    "CheckTissuesd",
    "CheckVolumesd",
    "CollectResultd",
    "CorrectBiasd",
    "CropToBraind",
    "FindBraind",
    "KeepLargestComponentd",
    "MaskBraind",
    "NormaliseIntensityd",
    "ProbabilitiesToLabelsd",
    "ReadScand",
    "ScoresToLabelsd",
    "SparseTileInferer",
    "SplitIntoTiles",
    "TileInferer",
    "ZeroBackgroundd",
]
