"""MONAI transforms and inferers. The dictionary transforms act on "image", a `MetaTensor` of shape (1, X, Y, Z)."""

from .align import AlignToAtlasd
from .background import ZeroBackgroundd
from .checks import CheckAlignedT1d, CheckAlignmentd, CheckBraind, CheckBrainShaped, CheckVolumesd
from .components import KeepLargestComponentd
from .crop import CorrectBiasd, CropToBraind, MaskBraind
from .deformation import CheckFoldingd, KeepDeformationd, RegisterToTemplated
from .find_brain import FindBraind
from .haralick import HaralickFeatures
from .intensity import NormaliseIntensityd
from .n4 import N4BiasCorrectiond
from .propagate import PropagateAtlasd
from .read import ReadScand
from .result import CollectResultd
from .tile_inferers import SparseTileInferer, TileInferer
from .tiling import SplitIntoTiles
from .tissue_priors import AddTissuePriorsd
from .tissues import CheckT1d, CheckTissuesd, ProbabilitiesToLabelsd
from .to_scan import ScoresToLabelsd
from .warp import AffineWarpd, DiffeomorphicWarpd
from .watershed import Watershedd

__all__ = [
    "AddTissuePriorsd",
    "AffineWarpd",
    "AlignToAtlasd",
    "CheckAlignedT1d",
    "CheckAlignmentd",
    "CheckBrainShaped",
    "CheckBraind",
    "CheckFoldingd",
    "CheckT1d",
    "CheckTissuesd",
    "CheckVolumesd",
    "CollectResultd",
    "CorrectBiasd",
    "CropToBraind",
    "DiffeomorphicWarpd",
    "FindBraind",
    "HaralickFeatures",
    "KeepDeformationd",
    "KeepLargestComponentd",
    "MaskBraind",
    "N4BiasCorrectiond",
    "NormaliseIntensityd",
    "ProbabilitiesToLabelsd",
    "PropagateAtlasd",
    "ReadScand",
    "RegisterToTemplated",
    "ScoresToLabelsd",
    "SparseTileInferer",
    "SplitIntoTiles",
    "TileInferer",
    "Watershedd",
    "ZeroBackgroundd",
]
