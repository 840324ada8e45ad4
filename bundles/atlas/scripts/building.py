"""Builds a probabilistic atlas from labelled scans (section 3.3 of the paper)."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from torch import Tensor
from torch.nn import functional

from brainbundles import __version__
from brainbundles.atlas.deformable import Level, check_smoothness, check_steps, fit_velocity
from brainbundles.atlas.points import sample_at, transform_points
from brainbundles.atlas.probabilistic import WHITE, Atlas
from brainbundles.atlas.sparse_priors import add_priors_at
from brainbundles.atlas.velocity_fields import box_points, exponentiate, sample, sample_voxels
from brainbundles.core.grid import MNI_BOX, resample
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.evidence.likelihood import prior_pyramid, total_log_evidence
from brainbundles.networks.weights import check_unfinished, save_whole
from brainbundles.training.subjects import Subject
from brainbundles.transforms.intensity import white_matter_level

# From a subject's number and points of the box to that subject's voxels.
Places = Callable[[int, Tensor], Tensor]
# From a brain in the box at 2 mm to the way, in mm, from each voxel of ICBM152 to its place in that brain.
Registration = Callable[[np.ndarray], Tensor]
KEPT = 4
_QUANTUM = 5  # of 255: finer frequencies would be noise, and would not compress


def _places(subject: Subject, warp: Tensor, points: Tensor) -> Tensor:
    """The subject's voxels at `points` of ICBM152, under the registration's `warp`."""
    return transform_points(subject.from_box.numpy(), points + sample(warp.float(), points))


def average(subjects: Sequence[Subject], places: Places, table: LabelTable, mirror: bool) -> Atlas:
    """The atlas of `subjects`. With `mirror` each also counts flipped, with left and right swapped."""
    points, same = box_points(MNI_BOX.shape), np.arange(len(table) + 1)
    side = MNI_BOX.shape[0] // 2 if mirror else MNI_BOX.shape[0]
    counts, sums = np.zeros((side, *MNI_BOX.shape[1:], 16), np.float32), torch.zeros(*MNI_BOX.shape, 2)
    for i, subject in enumerate(subjects):
        at = places(i, points)
        labels = torch.stack([subject.channels, torch.ones_like(subject.channels)], -1).numpy()
        sums += sample_voxels(torch.stack([subject.image.float(), (subject.outside < 0).float()], -1), at)
        add_priors_at(labels, at[:side], same, counts)
        if mirror:
            add_priors_at(labels, at[side:].flip(0), table.mirror_channels, counts)
    means = (sums + sums.flip(0)) / 2 if mirror else sums
    template, brain = (np.ascontiguousarray(means[..., k]) / len(subjects) for k in range(2))
    template[template < 0.1] = 0
    # A scan is normalised in this way before it meets the template.
    level = white_matter_level(template, 3)
    template /= resample((level + level[::-1]) / 2 if mirror else level, MNI_BOX.coarser(4).affine, MNI_BOX)

    shares = counts[..., 8 : 8 + KEPT] / counts[..., 8 : 8 + KEPT].sum(-1, keepdims=True)
    frequencies = np.diff((shares.cumsum(-1) * (255 / _QUANTUM)).round(), prepend=np.float32(0)) * _QUANTUM
    frequencies = -np.sort(-frequencies)  # rounding may have put near ties out of order
    priors = np.concatenate([counts[..., :KEPT] * (frequencies > 0), frequencies], -1).astype(
        np.min_scalar_type(len(table))
    )
    volumes = [(WHITE * template).round().clip(0, 255), (brain * (255 / _QUANTUM)).round() * _QUANTUM]
    intensities, inside = (each[:side].astype(np.uint8) for each in volumes)
    return Atlas.from_stored(table, intensities, inside, priors)


def agreement(table: LabelTable) -> Tensor:
    """How well a scan's channel (row) suits an atlas's (column): wholly itself, and a little the rest of its tissue."""
    tissues = np.array(["none", *(label.tissue or str(label.index) for label in table)])
    return torch.from_numpy(0.01 + 0.2 * (tissues[:, None] == tissues) + np.eye(len(tissues))).float()


class GroupAlignment:
    """`registration` warps each scan to ICBM152. Then, for each of `rounds`, the scans' labels are registered to the
    atlas so far, in that round's steps a level. Every warp is kept in `output_dir/cache`, so that a rerun resumes.
    """

    def __init__(
        self,
        output_dir: str | None,
        registration: Registration,
        rounds: Sequence[Sequence[int]],
        smoothness: float,
        mirror: bool,
    ) -> None:
        if not output_dir:
            raise UsageError("set output_dir to the folder for the atlas")
        check_unfinished(output_dir)
        self.cache, self.registration, self.mirror = Path(output_dir, "cache"), registration, mirror
        self.rounds = [check_steps("each of rounds", steps) for steps in rounds]
        self.smoothness = check_smoothness(smoothness)

    def __call__(self, subjects: Sequence[Subject], table: LabelTable) -> Places:
        contents = [
            hashlib.sha256(subject.image.numpy().tobytes() + subject.from_box.numpy().tobytes()).hexdigest()
            for subject in subjects
        ]
        jobs = [partial(self._to_icbm152, subject) for subject in subjects]
        warps = self._cached("warping to ICBM152", [f"{self.registration} {content}" for content in contents], jobs)
        velocities: list[Tensor | None] = [None] * len(subjects)

        def places(i: int, points: Tensor) -> Tensor:
            if (velocity := velocities[i]) is not None:
                points = points + sample(exponentiate(-velocity.float()), points)
            return _places(subjects[i], warps[i], points)

        checksums = [subject.checksum for subject in subjects]
        recipe = f"{self.registration} {self.smoothness} {self.mirror} {table} {contents} {checksums}"
        for number, steps in enumerate(self.rounds, 1):
            so_far = cache(
                lambda: prior_pyramid(average(subjects, places, table, self.mirror).priors, range(len(table) + 1))
            )
            jobs = [
                partial(self._to_atlas, *each, so_far, table, steps)
                for each in zip(subjects, warps, velocities, strict=True)
            ]
            keys = [f"{recipe} {self.rounds[:number]} {i}" for i in range(len(subjects))]
            velocities[:] = self._cached(f"round {number} of {len(self.rounds)}", keys, jobs)
        return places

    def _cached(self, stage: str, keys: Sequence[str], jobs: Sequence[Callable[[], Tensor]]) -> list[Tensor]:
        fields = []
        for key, job in track(list(zip(keys, jobs, strict=True)), stage, console=Console(stderr=True)):
            path = self.cache / f"warp-{hashlib.sha256(f'{__version__} {key}'.encode()).hexdigest()[:24]}.pt"
            if not path.exists():
                save_whole(job().half(), path)
            fields.append(torch.load(path, weights_only=True))
        return fields

    def _to_icbm152(self, subject: Subject) -> Tensor:
        aligned = sample_voxels(
            subject.image.float()[..., None], transform_points(subject.from_box.numpy(), box_points(MNI_BOX.shape))
        )
        return self.registration(functional.avg_pool3d(aligned[None, ..., 0], 2)[0].numpy())

    def _to_atlas(
        self,
        subject: Subject,
        warp: Tensor,
        start: Tensor | None,
        so_far: Callable[[], dict[int, np.ndarray]],
        table: LabelTable,
        steps: Sequence[int],
    ) -> Tensor:
        at = _places(subject, warp, box_points(MNI_BOX.shape))
        channels = sample_at(subject.channels[None].float(), at, "nearest")[0].int()
        pyramid, likelihoods = so_far(), agreement(table)

        def mismatch(level: Level, voxels: Tensor, points: Tensor) -> Tensor:
            return -total_log_evidence(pyramid[level.detail], points, channels.flatten()[voxels], likelihoods, 0.0)

        return fit_velocity(mismatch, channels > 0, steps, self.smoothness, None if start is None else start.float())
