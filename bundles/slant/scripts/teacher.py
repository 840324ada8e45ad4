"""Real scans to train on, model-labelled by the weights that the training starts from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from brainbundles.atlas.points import transform_points, voxel_positions
from brainbundles.atlas.velocity_fields import sample_voxels
from brainbundles.contrasts.alignment import align_rigidly
from brainbundles.core.grid import MNI_BOX, Grid, resample
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import file_checksum, scan_checksum
from brainbundles.io.read import read_labels
from brainbundles.training.subjects import Subject, cached_subject, subject_of
from brainbundles.transforms.volume import Data, grid_of, volume_of

_CONTRASTS, _LESIONS = ("T1w", "ce-gad_T1w", "T2w", "PDw", "FLAIR"), "label-lesion_mask"
_NAME = re.compile(rf"(.+?)_({'|'.join(_CONTRASTS)})\.nii\.gz")
_THIN_MM = 1.3


def find_visits(folder: str | Path, patterns: Sequence[str]) -> list[list[Path]]:
    """The scans `X_T1w.nii.gz`, `X_FLAIR.nii.gz` and so on that match `patterns`, for each X, with the T1 first."""
    found = set()
    for pattern in patterns:
        named = [(path, name) for path in Path(folder).glob(pattern) if (name := _NAME.fullmatch(path.name))]
        if not named:
            raise InputError(folder, f"holds no X_T1w.nii.gz or other contrast of X that matches '{pattern}'")
        found |= {(path.with_name(name[1]), _CONTRASTS.index(name[2]), path) for path, name in named}
    return [[path for *_, path in visit] for _, visit in groupby(sorted(found), lambda each: each[0])]


@dataclass(frozen=True)
class Teacher:
    """Labels a visit by the mean of the probabilities that `network`, with `weights`, gives its scans.

    The first scan has a vote of 1, and each other one of `others`. Each is seen in so many `poses`. Where
    `X_label-lesion_mask.nii.gz` marks lesions, the network sees them filled with white matter.
    """

    network: Any
    weights: str | Path | None
    preprocessing: Callable[[Any], Any]
    inferer: Callable[..., Any]
    output_dir: str | Path
    poses: int = 1
    others: float = 0.0

    def label(self, folder: str | Path | None, patterns: Sequence[str]) -> list[list[Subject]]:
        """The visits of `find_visits`. All scans of one have the box of the first."""
        if not hasattr(self.network, "prior_values"):
            raise UsageError("model-labelled scans need prior=true and per_tile=false")
        if folder is None or self.weights is None:
            raise UsageError("name the folder of the real scans, and initial_weights that are to label them")
        visits, weights = [], file_checksum(Path(self.weights))
        for paths in find_visits(folder, patterns):
            lesions = paths[0].with_name(_NAME.sub(rf"\1_{_LESIONS}.nii.gz", paths[0].name))
            files = [scan_checksum(path) for path in (*paths, lesions) if path.exists()]
            visits.append(self._cached(paths, lesions, f"{weights} {self.poses} {self.others} {files}"))
        return visits

    def _cached(self, paths: Sequence[Path], lesions: Path, key: str) -> list[Subject]:
        labelled = cache(lambda: self._labelled(paths, lesions))

        def subject(number: int) -> Subject:
            return cached_subject(self.output_dir, f"{key} {number}", lambda: labelled()[number])

        return [subject(number) for number in range(len(paths))]

    def _labelled(self, paths: Sequence[Path], lesions: Path) -> list[Subject]:
        scans = [self.preprocessing({"image": path}) for path in paths]
        box, rng = grid_of(scans[0]["image"]), np.random.default_rng(0)
        subjects = [_in_box_of(scan, scans[0]) for scan in scans]
        first = subjects[0]
        inside = torch.from_numpy(ndimage.binary_dilation(first.image > 0, iterations=2))
        points = transform_points(first.from_box.inverse().numpy(), inside.nonzero().float())
        votes = torch.zeros(len(points), self.network.classes)
        for subject, weight in zip(subjects, [1.0] + [self.others] * (len(subjects) - 1), strict=True):
            image = _filled(subject, box, lesions)
            for pose in [np.eye(4), *(_random_pose(rng) for _ in range(1, self.poses))] if weight else ():
                seen = transform_points(subject.from_box.numpy() @ pose, voxel_positions(MNI_BOX.shape))
                tile = sample_voxels(image[..., None], seen)[None, None, ..., 0].to(self.network.reach.device)
                scores = self.inferer(tile, self.network)[0].movedim(0, -1)
                _add_votes(votes, scores, transform_points(np.linalg.inv(pose), points), weight)
        first.channels[inside] = votes.argmax(1).to(first.channels.dtype)
        return [_with_labels_of(subject, first) for subject in subjects]


def _in_box_of(scan: Data, first: Data) -> Subject:
    """`scan` without labels, and with `from_box` from the box of the `first` scan of its visit."""
    own, grid = (grid_of(each["mask"]) for each in (scan, first))
    in_box = scan["treated_as"] != "T1w" or own.spacing.max() > _THIN_MM
    subject, motion = subject_of(scan, np.zeros(own.shape, np.int16), in_box), np.eye(4)
    volumes = [volume_of(each["image"]) for each in (first, scan)]
    box, own_box = (grid_of(each["image"]) for each in (first, scan))
    if own.shape != grid.shape or not np.allclose(own.affine, grid.affine):
        motion = align_rigidly(volumes, (box.affine, own_box.affine), volumes[0] > 0)
    between = torch.from_numpy(np.linalg.inv(own_box.affine) @ motion @ box.affine)
    return replace(subject, from_box=subject.from_box @ between)


def _with_labels_of(subject: Subject, first: Subject) -> Subject:
    matrix = (first.from_box @ subject.from_box.inverse()).numpy()
    channels = ndimage.affine_transform(first.channels.numpy(), matrix, output_shape=subject.image.shape, order=0)
    return replace(subject, channels=torch.from_numpy(channels))


def _filled(subject: Subject, box: Grid, lesions: Path) -> Tensor:
    image = subject.image.float()
    if not lesions.exists():
        return image
    marked, grid = read_labels(lesions), Grid(tuple(image.shape), box.affine @ subject.from_box.inverse().numpy())
    share = ndimage.gaussian_filter(resample((marked.data > 0).astype(np.float32), marked.affine, grid), 0.8)
    return image.lerp(torch.tensor(0.97), torch.from_numpy(2.5 * share).clamp(max=1) * (image > 0))


def _random_pose(rng: np.random.Generator) -> np.ndarray:
    """A small turn, stretch and shift of the box. Larger ones, and the atlas's deformation, make the labels worse."""
    linear = Rotation.from_rotvec(rng.normal(0, 2, 3), degrees=True).as_matrix() * np.exp(rng.normal(0, 0.02, 3))
    middle = np.array(MNI_BOX.shape) / 2
    return from_matvec(linear, middle - linear @ middle + rng.uniform(-1.5, 1.5, 3))


def _add_votes(votes: Tensor, scores: Tensor, points: Tensor, weight: float) -> None:
    """Adds the sparse `scores` (X, Y, Z, 2K), interpolated at `points` (N, 3), to `votes` (N, C)."""
    sides = torch.tensor(scores.shape[:3])
    points = points.clamp(min=0).minimum(sides - 1.001)
    strides, shares = torch.tensor([sides[1] * sides[2], sides[2], 1]), (1 - points.frac(), points.frac())
    cells, rows = points.long() @ strides, scores.reshape(-1, scores.shape[-1])
    for corner in product((0, 1), repeat=3):
        channels, probabilities = rows.index_select(0, cells + strides @ torch.tensor(corner)).chunk(2, 1)
        x, y, z = (shares[side][:, axis] for axis, side in enumerate(corner))
        votes.scatter_add_(1, channels.long(), probabilities * (weight * x * y * z)[:, None])
