"""Carrying volumes from MNI space onto a scan, and back."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch
from monai.config import KeysCollection
from monai.data import MetaTensor
from monai.transforms import InvertibleTransform, MapTransform
from monai.utils import TraceKeys, ensure_tuple_rep
from torch import Tensor

from ..atlas.points import transform_points, voxel_positions
from ..atlas.sparse_priors import add_priors_at
from ..atlas.velocity_fields import exponentiate, sample, sample_voxels
from ..core.grid import MNI_BOX, Grid
from ..errors import UsageError
from ..kernels.threads import pieces
from .volume import Data, grid_of

KINDS = ("image", "probabilities", "labels")


class _Reader:
    """One channel (X, Y, Z) of some kind, at any positions in its voxels."""

    def __init__(self, volume: Tensor, kind: str) -> None:
        self.kind, self.sides = kind, torch.tensor(volume.shape)
        if kind == "labels":
            self.ids = np.unique(volume.numpy())
            numbers = np.searchsorted(self.ids, volume.numpy()).astype(np.min_scalar_type(len(self.ids)))
            self.sparse = np.ascontiguousarray(np.stack([numbers, np.ones_like(numbers)], -1))
        else:
            self.values = volume.float().contiguous()[..., None]

    def __call__(self, positions: Tensor) -> Tensor:
        if self.kind == "labels":
            votes = np.zeros((*positions.shape[:-1], 16), np.float32)
            add_priors_at(self.sparse, positions, range(len(self.ids)), votes)
            values = torch.from_numpy(self.ids[votes[..., 0].astype(int)])
        else:
            values = sample_voxels(self.values, positions)[..., 0]
        if self.kind != "probabilities":
            values.numpy()[((positions < -0.5) | (positions > self.sides - 0.5)).any(-1).numpy()] = 0
        return values


def _carry(volumes: MetaTensor, kind: str, onto: Grid, sides: Sequence[np.ndarray], shift: Tensor | None) -> MetaTensor:
    """`sides` map the MNI box's voxels to the world of `onto` and to that of `volumes`. `shift` acts between them."""
    to_box, from_box = np.linalg.inv(sides[0]) @ onto.affine, np.linalg.inv(grid_of(volumes).affine) @ sides[1]
    readers, slabs = [_Reader(volume, kind) for volume in volumes.as_tensor().detach().cpu()], []
    for part in pieces(onto.shape[0], 16):
        voxels = voxel_positions((part.stop - part.start, *onto.shape[1:])) + torch.tensor([part.start, 0, 0])
        points = transform_points(to_box, voxels)
        positions = transform_points(from_box, points if shift is None else points + sample(shift, points))
        slabs.append(torch.stack([read(positions) for read in readers]))
    carried = MetaTensor(torch.cat(slabs, 1)).copy_meta_from(volumes)
    carried.affine = torch.from_numpy(onto.affine.copy())
    return carried


class AffineWarpd(MapTransform, InvertibleTransform):
    """Carries the volumes (C, X, Y, Z) at `keys`, on any grid in MNI space, onto the grid of `onto`, by "alignment".

    `kind`, for all keys or for each, is "image" (trilinear, and 0 beyond the volume), "probabilities" (trilinear, with
    the edge's values beyond the volume, so that they keep their sum) or "labels" (the id with the largest share).
    `inverse` carries volumes from the scan's world to MNI space: to the grid that they came from, or else `MNI_BOX`.
    """

    def __init__(
        self,
        keys: KeysCollection,
        kind: str | Sequence[str] = "image",
        onto: str = "image",
        allow_missing_keys: bool = False,
    ) -> None:
        super().__init__(keys, allow_missing_keys)
        self.kinds, self.onto = ensure_tuple_rep(kind, len(self.keys)), onto
        if unknown := set(self.kinds) - set(KINDS):
            raise UsageError(f"kind must be one of {', '.join(KINDS)}, not {unknown.pop()}")

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        result, sides, shift = dict(data), self._sides(data), self._displacement(data, 1)
        for key, kind in self.key_iterator(data, self.kinds):
            result[key], source = _carry(data[key], kind, grid_of(data[self.onto]), sides, shift), grid_of(data[key])
            self.push_transform(result[key], orig_size=source.shape, extra_info={"affine": source.affine})
        return result

    def inverse(self, data: Data) -> dict[Hashable, Any]:
        result, sides, shift = dict(data), self._sides(data)[::-1], self._displacement(data, -1)
        for key, kind in self.key_iterator(data, self.kinds):
            done = data[key].applied_operations
            ours = bool(done) and done[-1].get(TraceKeys.CLASS_NAME) == type(self).__name__
            onto = MNI_BOX
            if ours:
                onto = Grid(tuple(done[-1][TraceKeys.ORIG_SIZE]), np.array(done[-1][TraceKeys.EXTRA_INFO]["affine"]))
            result[key] = _carry(data[key], kind, onto, sides, shift)
            result[key].applied_operations = done[: len(done) - ours]
        return result

    @staticmethod
    def _sides(data: Data) -> tuple[np.ndarray, np.ndarray]:
        if "alignment" not in data:
            raise UsageError('a warp needs "alignment"; put AlignToAtlasd before it')
        return data["alignment"].to_world @ MNI_BOX.affine, MNI_BOX.affine

    def _displacement(self, data: Data, sign: int) -> Tensor | None:
        return None


class DiffeomorphicWarpd(AffineWarpd):
    """As `AffineWarpd`, and also by the exponential of the stationary "velocity", in one interpolation.

    "velocity" is (3, X, Y, Z) in mm, on any grid that spans `MNI_BOX`. The inverse takes the negated velocity.
    """

    def _displacement(self, data: Data, sign: int) -> Tensor:
        return displacement_of(data, sign)


def displacement_of(data: Data, sign: int = 1) -> Tensor:
    """The way (X, Y, Z, 3) from the aligned scan to the atlas, or with a `sign` of -1 the way back."""
    if "velocity" not in data:
        raise UsageError('a diffeomorphic warp needs "velocity"; put RegisterToTemplated before it')
    return exponentiate(sign * data["velocity"].as_subclass(Tensor).detach().cpu().float().movedim(0, -1))
