"""A patch of a FLAIR with its lesions: simulated from a labelled T1, or a real one as if from another scanner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from nibabel.affines import voxel_sizes
from torch import Tensor

from brainbundles.atlas.points import sample_at
from brainbundles.atlas.velocity_fields import sample_voxels
from brainbundles.contrasts.acquisition import along, blur, field_of_view, slice_matrices
from brainbundles.contrasts.any_contrast import AnyContrast, ramp, surround
from brainbundles.contrasts.appearance import APPEARANCES
from brainbundles.contrasts.intensities import BRIGHTEST
from brainbundles.core.label_table import LabelTable
from brainbundles.synthesis.ageing import white_matter_lesions
from brainbundles.synthesis.augmentation import Augmentation, channels_at
from brainbundles.synthesis.lesion_shapes import real_lesions
from brainbundles.synthesis.surroundings import loose_mask, sinus_zone
from brainbundles.training.artefacts import add_noise, smooth_noise

from .anatomy import CORTEX, HINDBRAIN, LESION, NUCLEI, WHITE, channels_of
from .painting import paint, spots

_THIN_MM = 2.0


@dataclass(frozen=True)
class LesionView:
    """Volumes (X, Y, Z). `lesion` is the truth, from 0 to 1. `seen` is 1 amid a slice, and 0 between two."""

    image: Tensor
    lesion: Tensor
    channels: Tensor
    seen: Tensor


def _off_middle(positions: Tensor) -> Tensor:
    return (1 - 2 * (positions - positions.round()).abs()) ** 2


def scanned(rng: np.random.Generator, view: LesionView, mask: Tensor, thick: float, noise: float) -> LesionView:
    """`view` with blur, bias and up to so much `noise`; with the chance `thick`, in slices of 2 to 8 mm."""
    image, lesion, seen, shape = view.image, view.lesion, view.seen, view.image.shape
    if rng.random() < 0.7:
        image = image.lerp(blur(image), rng.uniform(-0.8, 1)).clamp(min=0)
    image = image * (smooth_noise(rng, shape, rng.uniform(25, 60)) * rng.exponential(0.03) + rng.normal(0, 0.03)).exp()
    axis, back = int(rng.choice(3, p=(0.12, 0.13, 0.75))), None
    if rng.random() < thick:
        there, back = slice_matrices(rng, shape[axis], rng.uniform(_THIN_MM, 5.5 if rng.random() < 0.6 else 8))
        image, mask = along(image, axis, there), (along(mask, axis, there) * 3 - 1).clamp(0, 1)
        lesion = ramp(along(lesion, axis, there), 0.25, 0.55)  # a rater outlines what shows, though it is only a part
        seen = ((2 * back.amax(0) - 1).clamp(min=0) ** 2).view([-1 if each == axis else 1 for each in range(3)])
    image = add_noise(rng, image, rng.uniform(0, noise)) * mask
    if back is not None:
        image, lesion = along(image, axis, back), along(lesion, axis, back)
    if rng.random() < 0.4:  # someone resampled it
        image = image.lerp(blur(image), rng.uniform(0.4, 1)) * (image > 0)
    return LesionView(image.clamp(max=BRIGHTEST).contiguous(), lesion, view.channels, seen.expand(shape))


class SimulatedFlair(AnyContrast):
    """FLAIR from T1 scans with the 134 `structures`. The share `healthy` has no lesion; `shapes` are real ones."""

    def __init__(self, structures: LabelTable, shapes: Sequence[Tensor], healthy: float, *arguments: Any) -> None:
        super().__init__(structures, {"FLAIR": 1.0}, 1 - healthy, 0.0, *arguments, shapes=shapes)
        self.merged = torch.from_numpy(channels_of(structures)).long()

    def view(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool
    ) -> LesionView:
        old, look = rng.random() < 0.5, APPEARANCES["FLAIR"](rng)
        points, places = self.warped(rng, number, start, shape, mirrored, old)
        t1, outside, height, to_ventricle = sample_voxels(self.volumes(number), points).movedim(-1, 0).contiguous()
        nearest, inside = channels_at(self.subjects[number], points.round().long()), (0.5 - outside / 2).clamp(0, 1)
        t1, lost = self._aged(rng, t1 / inside.clamp(min=0.05), nearest, height, to_ventricle, old)
        image, channels = self._tissues(rng, t1, nearest, to_ventricle, places, look), self.merged[nearest] * ~lost
        image = _with_mimics(rng, image, channels, places, to_ventricle)

        share = torch.zeros_like(image)
        if rng.random() < self.lesions:
            if old and rng.random() < 0.5:
                share = ramp(white_matter_lesions(rng, -height, to_ventricle), 0.2, 0.7) * (channels != HINDBRAIN)
            share = share.maximum(_added_lesions(rng, self.shapes, places, channels, self.kinds.white[nearest]))
            share = share * ramp(t1, 0.35, 0.6)
            image = paint(rng, image, share, look.grey)

        mask = inside
        if rng.random() < self.loose:
            sinus = sinus_zone(rng, places) * (rng.random() < 0.75)
            image, mask = surround(rng, outside, sinus, look).lerp(image, inside), loose_mask(rng, outside, sinus)
        if rng.random() < 0.2:
            mask = mask * field_of_view(rng, places)
        view = LesionView(image, ramp(blur(share).maximum(share), 0.25, 0.55), channels, torch.ones(()))
        return scanned(rng, view, mask, thick=0.5, noise=0.08)


def _with_mimics(
    rng: np.random.Generator, image: Tensor, channels: Tensor, places: Tensor, to_ventricle: Tensor
) -> Tensor:
    """What is bright in healthy brains: small caps on the horns, the corticospinal tracts, and flowing fluid."""
    x, y, z = places.unbind(-1)
    white = blur((channels == WHITE).float())
    caps = ramp(to_ventricle, rng.uniform(2, 4.5), 1) * (ramp(y, 16, 24) + 0.5 * ramp(y, -55, -70))
    tract = ramp(torch.hypot(x.abs() - 23 - 0.1 * z.clamp(max=10), y + 19), 7, 2) * ramp(z, 45, 20) * (z > -15)
    image = image + white * (rng.uniform(0, 0.4) * caps + rng.uniform(0, 0.25) * tract)
    if rng.random() < 0.3:
        flow = ramp(smooth_noise(rng, image.shape, 8), 0.5, 1.5) * ramp(x.abs(), 16, 8) * ramp(z, 16, 8)
        image = image.lerp(torch.tensor(rng.uniform(0.9, 1.8)), flow * ramp(image, 0.8, 0.55))
    return image


def _added_lesions(
    rng: np.random.Generator, shapes: Sequence[Tensor], places: Tensor, channels: Tensor, white: Tensor
) -> Tensor:
    """Real lesions and spots, which stay in the `white` matter and the nuclei but for a little."""
    share = torch.zeros(channels.shape)
    if shapes and rng.random() < 0.55:
        share = real_lesions(rng, shapes[int(rng.integers(len(shapes)))], places)
    if not share.any() or rng.random() < 0.6:
        share = share.maximum(spots(rng, white))
    room = blur((white | (channels == NUCLEI)).float())
    return share * ramp(room, 0.05, rng.uniform(0.3, 0.7))


class RealFlair(Augmentation):
    """Real scans with their own lesions, made fainter or brighter. Where the anatomy is known, some get more."""

    shapes: Sequence[Tensor] = ()

    def view(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool
    ) -> LesionView:
        subject = self.subjects[number]
        points, places = self.warped(rng, number, start, shape, mirrored, False)
        image, lesion = sample_at(self.volumes(number), points)
        channels, mask = channels_at(subject, points.round().long()), ramp(image, 0, 0.02)
        spacing = voxel_sizes(np.linalg.inv(subject.from_box.numpy()))
        is_thin = spacing.max() < _THIN_MM
        seen = torch.ones(()) if is_thin else _off_middle(points[..., spacing.argmax()])
        if rng.random() < 0.5:
            image = image + (image - 1).clamp(min=0) * blur(blur(lesion)) * rng.uniform(-0.4, 0.6)
        if (cortex := image[::2, ::2, ::2][channels[::2, ::2, ::2] == CORTEX]).numel() and rng.random() < (
            0.5 if is_thin else 0.15
        ):
            share = _added_lesions(rng, self.shapes, places, channels, channels == WHITE) * ramp(image, 0.6, 0.85)
            for _ in range(0 if is_thin else 8):
                share = (share.roll(1, 2) + share.roll(-1, 2) + share) / 3
            image = paint(rng, image, share, max(float(cortex.quantile(0.7)), 1.05))
            lesion = lesion.maximum(ramp(blur(share).maximum(share), 0.25, 0.55))
        # Scanners differ in the contrast between tissues, and in how far they suppress fluid.
        above, below = np.exp(rng.normal(0, 0.3)), np.exp(rng.normal(0, 0.25))
        image = torch.where(image > 1, 1 + (image - 1) * above, image.clamp(min=0) ** below)
        if rng.random() < 0.15:
            mask = mask * field_of_view(rng, places)
        return scanned(rng, LesionView(image, lesion, channels, seen), mask, thick=0.35 * is_thin, noise=0.06)

    def _volumes(self, number: int) -> Tensor:
        subject = self.subjects[number]
        return torch.stack([subject.image.float(), (subject.channels == LESION).float()])
