"""An atlas's labels on a scan's own voxels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..atlas.points import transform_points
from ..atlas.probabilistic import Atlas
from ..atlas.sparse_priors import priors_at
from ..atlas.velocity_fields import sample
from ..kernels.threads import pieces
from .keyed import KeyedTransform, Keys
from .volume import Data, grid_of, to_image, volume_of
from .warp import displacement_of


class PropagateAtlasd(KeyedTransform):
    """Sets "pred" to the likeliest label of `atlas`, under "velocity", at each voxel of "mask".

    The priors are interpolated once, and only at those voxels. "confidence" is the winners' mean probability.
    """

    def __init__(self, atlas: Atlas, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        ids = atlas.table.channel_ids
        self.priors, self.ids = atlas.priors, np.array(ids, np.int16 if max(ids) < 2**15 else np.int32)

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan, inside = grid_of(data["mask"]), np.flatnonzero(volume_of(data["mask"]))
        to_box, displacement = np.linalg.inv(grid_of(data["image"]).affine) @ scan.affine, displacement_of(data)
        labels, certainty = np.zeros(scan.shape, self.ids.dtype), 0.0
        for part in pieces(len(inside), 2**18):
            voxels = np.unravel_index(inside[part], scan.shape)
            points = transform_points(to_box, torch.from_numpy(np.stack(voxels, -1)).float())
            warped = priors_at(self.priors, points + sample(displacement, points), range(len(self.ids)), 6)
            channels, priors = torch.from_numpy(warped).chunk(2, -1)
            scores = self.scores(data, points, channels.long(), priors)
            highest, slots = scores.max(1, keepdim=True)
            labels[voxels] = self.ids[channels.gather(1, slots)[:, 0].long().numpy()]
            certainty += float((highest[:, 0] / scores.sum(1)).sum())
        return {**data, "pred": to_image(labels, scan.affine), "confidence": certainty / len(inside)}

    def scores(self, data: Data, points: Tensor, channels: Tensor, priors: Tensor) -> Tensor:
        """The scores of the candidate `channels` (N, K) at N voxels of the scan, which lie at `points` of the box."""
        return priors
