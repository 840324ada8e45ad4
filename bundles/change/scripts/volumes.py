"""The change in volume of each structure and total."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from brainbundles.assets import ASSETS
from brainbundles.core.grid import Grid, resample
from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import total_definitions

from .halfway import Halfway
from .tissue import TissueModel

WHOLE_BRAIN, SHARED_BRAIN = "Whole brain", "Brain in both scans"
_LEAST_MM3 = 30
_TISSUE_UNMIXED, _FLUID_UNMIXED = 0.6, 0.4


@dataclass(frozen=True)
class Change:
    """The mm³ at each visit of the part of a region that both scans cover, and that part's share of the whole.

    `percent` is None if the region is cut off, or was not found.
    """

    earlier: float
    later: float
    covered: float
    percent: float | None
    is_fluid: bool


def regions_of(table: LabelTable) -> dict[str, np.ndarray]:
    """For each total and structure, which of the network's channels it sums."""
    members = total_definitions(table) | {label.name: {label} for label in table}
    members = {WHOLE_BRAIN: members[WHOLE_BRAIN], SHARED_BRAIN: members[WHOLE_BRAIN]} | members
    return {name: np.array([False, *(label in own for label in table)]) for name, own in members.items()}


def channel_volumes(cells: np.ndarray, model: TissueModel, is_tissue: np.ndarray) -> np.ndarray:
    """The voxels (2, channels) of each structure at each visit, from the volumes of the `cells` (2, X, Y, Z).

    A cell at a border mixes two structures. Shared by area, a hippocampus's loss would partly be its neighbours', so
    each first gets its own even part. That is done only in part, and least for fluid, as blur makes the borders of
    what is thin seem to move further than they do.
    """
    earlier, later = cells.reshape(2, -1)[:, model.cells].astype(np.float64)
    shares, growth = model.shares, later - earlier
    even = model.even_parts(growth)
    unmixed = even * shares.sum(0) + shares.T @ (growth - shares @ even)
    middle, by_area = shares.T @ ((earlier + later) / 2), shares.T @ growth
    change = by_area + np.where(is_tissue, _TISSUE_UNMIXED, _FLUID_UNMIXED) * (unmixed - by_area)
    return 8 * np.stack([middle - change / 2, middle + change / 2])


def coverage(halfway: Halfway, channels: np.ndarray, count: int) -> np.ndarray:
    """The share of each channel that both scans cover. What neither shows is judged by the atlas."""
    few = np.s_[::2, ::2, ::2]
    # Stripping takes a little more in one visit than in the other, which is no cut.
    both = ndimage.maximum_filter(halfway.shown[0][few] & halfway.shown[1][few], 3) & halfway.in_view[few]
    labelled = np.bincount(channels[few].ravel(), minlength=count)
    seen = np.bincount(channels[few][both], minlength=count) / np.maximum(labelled, 1)
    atlas, affine = _atlas_channels()
    expected = resample(halfway.in_view, halfway.grid.affine, Grid(atlas.shape, halfway.from_mni @ affine), 1) > 0.5
    sizes = np.bincount(atlas.ravel(), minlength=count)
    return np.minimum(seen, 1 - np.bincount(atlas[~expected], minlength=count) / np.maximum(sizes, 1))


@cache
def _atlas_channels() -> tuple[np.ndarray, np.ndarray]:
    with np.load(ASSETS / "priors.npz") as atlas:
        return atlas["priors"].argmax(0), atlas["affine"]


def changes_of(
    volumes: np.ndarray, covered: np.ndarray, regions: Mapping[str, np.ndarray], is_tissue: np.ndarray, least: float
) -> dict[str, Change]:
    """The regions' changes, from the channels' `volumes` (2, C) in mm³. Of each, a share of `least` must be covered."""
    atlas = np.bincount(_atlas_channels()[0].ravel(), minlength=len(covered)) + 1
    changes = {}
    for name, members in regions.items():
        (earlier, later), share = volumes[:, members].sum(1), np.average(covered[members], weights=atlas[members])
        is_known = min(earlier, later) > _LEAST_MM3 and (share >= least or name == SHARED_BRAIN)
        percent = float(100 * (later / earlier - 1)) if is_known else None
        changes[name] = Change(float(earlier), float(later), float(share), percent, not is_tissue[members].any())
    return changes
