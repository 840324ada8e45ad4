"""Views of labelled series to train on."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import torch
from torch import Tensor

from brainbundles.dense.cases import Case
from brainbundles.dense.frames import BOX_PIXELS, grid_frame, positions, sample, similarity
from brainbundles.dense.regions import REGIONS
from brainbundles.errors import UsageError
from brainbundles.training.artefacts import smooth_noise

_SHAPE = (BOX_PIXELS, BOX_PIXELS)


def split(cases: Sequence[Case], share: float, held_out: bool) -> list[Case]:
    """The cases of the `share` of subjects that is held out for validation, or those of the others."""
    subjects = sorted({case.subject for case in cases})
    if len(subjects) < 2 or not 0 < share < 1:
        raise UsageError("training needs the series of two subjects or more, and a validation_share between 0 and 1")
    count = int(np.clip(round(share * len(subjects)), 1, len(subjects) - 1))
    chosen = {subjects[int((place + 0.5) * len(subjects) / count)] for place in range(count)}
    return [case for case in cases if (case.subject in chosen) == held_out]


def view(case: Case, pose: np.ndarray, bend: Tensor | float = 0.0, side: int = BOX_PIXELS) -> tuple[Tensor, Tensor]:
    """The images in a box at `pose` in the standard frame, and each pixel's shares of the three classes."""
    points = positions(case.frame @ pose @ np.linalg.inv(grid_frame((side, side))), (side, side)) + bend
    regions = sample(np.stack([case.labels == index for index in REGIONS.values()]), points)
    return sample(case.images, points), torch.cat([1 - regions.sum(0, keepdim=True), regions])


def as_scanned(case: Case, field: int) -> tuple[Tensor, Tensor]:
    """The `view` of so many mm around the middle of the slice, upright by its header."""
    return view(case, np.linalg.solve(case.frame, case.upright), side=field)


class Slices:
    """Gives each case in turn, `as_scanned`."""

    def __init__(self, cases: Sequence[Case], field: int) -> None:
        self.cases, self.field = cycle(cases), field

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], Tensor]:
        images, target = as_scanned(next(self.cases), self.field)
        return [images], target


class Views:
    """Draws a box of a case, with another contrast and motion.

    Most lie near the standard frame, as when a series is segmented. The share `far` lies anywhere near upright and the
    share `wrong` is mirrored or turned over and has no labels, as when the regions are searched for.
    """

    def __init__(self, cases: Sequence[Case], far: float = 0.35, wrong: float = 0.12) -> None:
        self.cases, self.far, self.wrong = cases, far, wrong

    def __call__(self, rng: np.random.Generator) -> tuple[list[Tensor], Tensor]:
        case, kind = self.cases[int(rng.integers(len(self.cases)))], rng.random()
        if kind < self.wrong:
            mirror = rng.random() < 0.6
            angle = rng.uniform(0, 360) if mirror else rng.uniform(80, 280)
            pose = similarity(angle, np.exp(rng.normal(0, 0.15)), rng.normal(0, 25, 2), mirror)
        elif kind < self.wrong + self.far:
            shift = rng.normal(0, 25, 2) if rng.random() < 0.7 else rng.normal((35, 35), 45)
            pose = similarity(rng.uniform(-50, 50), np.exp(rng.normal(0, 0.17)), shift)
        else:
            pose = similarity(rng.normal(0, 9), np.exp(rng.normal(0, 0.08)), rng.normal(0, 6, 2))
        pose[:2, :2] = pose[:2, :2] @ (np.eye(2) + rng.normal(0, 0.05, (2, 2)))
        millimetre = np.sqrt(abs(np.linalg.det(case.frame)))
        bend = torch.stack([smooth_noise(rng, _SHAPE, 22) for _ in range(2)], -1) * rng.uniform(0, 2) * millimetre
        images, target = view(case, pose, bend)
        _vary_motion(images, target, rng)
        _vary_magnitude(images[0], rng)
        if kind < self.wrong:
            target[0], target[1:] = 1, 0
        return [images], target


def _vary_magnitude(magnitude: Tensor, rng: np.random.Generator) -> None:
    levels = np.r_[0, np.exp(rng.normal(0, 0.35, 5)).cumsum()]
    magnitude.copy_(torch.from_numpy(np.interp(magnitude.numpy(), np.linspace(0, 1, 6), levels / levels[-1])))
    magnitude *= torch.exp(rng.normal(0, 0.07) + rng.uniform(0, 0.15) * smooth_noise(rng, _SHAPE, 40))
    if rng.random() < 0.3:
        magnitude += rng.uniform(0, 0.07) * smooth_noise(rng, _SHAPE, rng.uniform(1, 3))


def _vary_motion(images: Tensor, target: Tensor, rng: np.random.Generator) -> None:
    """No pattern of motion may be needed to find an outline, and none may hide one."""
    kind, motion = rng.random(), images[1:]
    if kind < 0.1:
        motion.zero_()
    elif kind < 0.3:  # patches that move as a whole, with edges where the anatomy has none or where it has
        patches = (smooth_noise(rng, _SHAPE, rng.uniform(15, 50)) > 0) * rng.uniform(0, 0.4)
        regions = torch.tensordot(torch.from_numpy(rng.uniform(0, 0.6, 3)).float(), target, 1)
        field = (patches + 0.2 if rng.random() < 0.6 else regions) * (8 * images[0]).clamp(0, 1)
        motion.mul_(rng.uniform(0, 0.6)).add_(torch.stack([field * rng.uniform(0.4, 1), field])).clamp_(max=1)
    motion[0] *= rng.uniform(0.7, 1.3)
