"""The steps from the labels of the halfway mean to a result on the later scan's grid."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.core.grid import resample
from brainbundles.core.label_table import LabelTable
from brainbundles.transforms.volume import Data, adding, to_image, volume_of

from .deformation import Registration, cell_volumes, doubled, halved, met
from .halfway import Halfway
from .lesions import LESION_TABLE
from .surface import surface_gain
from .tissue import TissueModel
from .volumes import changes_of, channel_volumes, coverage, regions_of

_MAP_LIMIT = 50.0  # percent


def _is_tissue(table: LabelTable) -> np.ndarray:
    return np.array([False, *(label.tissue != "CSF" for label in table)])


class RegisterCoarselyd:
    """Adds "displacement", from the images at 2 mm. It follows large moves, and is too stiff to hide a new lesion.

    The network's channels at "pred" become "channels". Voxels count up to 1 mm beyond them: the brain's edge is
    seen, but not the dura, which stays with the skull.
    """

    def __init__(self, table: LabelTable, stiffness: float, steps: int) -> None:
        self.is_tissue, self.stiffness, self.steps = _is_tissue(table), stiffness, steps

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        halfway, channels = data["halfway"], volume_of(data["pred"])
        used = ndimage.maximum_filter(channels > 0, 3) & halfway.clear
        images, tissue = halved(halfway.images), TissueModel(channels, self.is_tissue, 4)
        registration = Registration(images, halfway.grid.coarser(2), halved(used.astype(np.float32)) > 0.9, tissue)
        displacement = doubled(registration.run(self.stiffness, self.steps))
        return {**data, "channels": channels, "used": used, "displacement": displacement}


class MeasureAtrophyd:
    """Refines "displacement" at 1 mm, around the lesions that changed, and adds "changes" and "local_change".

    A region of which the scans share less than `least_covered` is cut off, and gets no percentage.
    """

    def __init__(self, table: LabelTable, stiffness: float, steps: int, least_covered: float) -> None:
        self.table, self.is_tissue, self.regions = table, _is_tissue(table), regions_of(table)
        self.stiffness, self.steps, self.least_covered = stiffness, steps, least_covered

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        halfway, used = data["halfway"], data["used"]
        if "lesion_scores" in data:
            used = used & ~ndimage.maximum_filter(np.abs(data["lesion_scores"]) > 1, 5)
        model = TissueModel(data["channels"] * halfway.shown.all(0), self.is_tissue, 2)
        registration = Registration(halfway.images, halfway.grid, used, model)
        displacement = registration.run(self.stiffness, self.steps, data["displacement"])
        cells, sizes = cell_volumes(displacement), halfway.voxel_volumes
        gain = surface_gain(registration, displacement, data["channels"], self.table)
        volumes = (channel_volumes(cells, model, self.is_tissue) + np.outer([-0.5, 0.5], gain)) * sizes[:, None]
        covered = coverage(halfway, data["channels"], len(self.is_tissue))
        changes = changes_of(volumes, covered, self.regions, self.is_tissue, self.least_covered)
        local = 100 * (cells[1] * sizes[1] / np.maximum(cells[0] * sizes[0], 1e-3) - 1)
        local = ndimage.gaussian_filter(local.clip(-_MAP_LIMIT, _MAP_LIMIT).astype(np.float32), 0.7)
        local = resample(local, halfway.grid.coarser(2).affine, halfway.grid) * (data["channels"] > 0)
        return {**data, "displacement": displacement, "changes": changes, "local_change": local * halfway.shown.all(0)}


class ToLaterScand:
    """Puts "pred", "mask" and the map of change on the later scan's grid, and says in "table" what the labels are.

    They are the lesions that changed in FLAIR, and else the structures that were measured.
    """

    def __init__(self, table: LabelTable) -> None:
        self.table = table

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        halfway: Halfway = data["halfway"]
        later, moves = data["visits"][1], -data["displacement"]
        affine = halfway.maps[1] @ halfway.grid.affine
        if "lesion_scores" in data:
            scores = data["lesion_scores"]
            # The difference of nothing and the scores is the scores where the later visit has them.
            scores = met(np.stack([np.zeros_like(scores), scores]), moves, ndimage.maximum_filter(scores != 0, 5))[1]
            scores = resample(scores, affine, later.grid)
            labels, table = ((scores > 1) + 2 * (scores < -1)).astype(np.uint8), LESION_TABLE
        else:
            to_halfway = np.linalg.solve(affine, later.grid.affine).astype(np.float32)
            labels, table = self._structures(data["channels"], moves, to_halfway, later.mask), self.table
        local = resample(data["local_change"], affine, later.grid).round(1)
        result: Data = {"pred": to_image(labels, later.grid.affine), "mask": to_image(later.mask, later.grid.affine)}
        shown = {name: data[name] for name in ("halfway", "changes", "local_change", "pair", "slice_mm")}
        return adding({**data, **result, "table": table}, files={"localchange.nii.gz": local}, attributes=shown)

    def _structures(
        self, channels: np.ndarray, moves: np.ndarray, to_halfway: np.ndarray, mask: np.ndarray
    ) -> np.ndarray:
        points = to_halfway[:3, :3] @ np.array(np.nonzero(mask), np.float32) + to_halfway[:3, 3:]
        limits = np.array(channels.shape)[:, None] - 1
        corners = (points.clip(0, limits) / 2 + 0.75).astype(np.int32)
        voxels = (points + moves[:, *corners] / 2).round().clip(0, limits).astype(np.int32)
        labels = np.zeros(mask.shape, np.int16)
        labels[mask] = np.array(self.table.channel_ids)[channels[*voxels]]
        return labels
