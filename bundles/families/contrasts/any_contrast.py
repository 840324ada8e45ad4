"""A patch of a young T1 training scan as any brain, old or ill, might look in any contrast."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from brainbundles.atlas.velocity_fields import sample_voxels
from brainbundles.core.label_table import LabelTable
from brainbundles.synthesis.ageing import lacunes, room_for_lesions, thin_cortex, white_matter_lesions
from brainbundles.synthesis.augmentation import Augmentation, View, channels_at
from brainbundles.synthesis.lesion_shapes import real_lesions
from brainbundles.synthesis.surroundings import layers, loose_mask, sinus_zone
from brainbundles.training.artefacts import smooth_noise

from .acquisition import acquire, blur, field_of_view
from .appearance import Appearance, Ids, draw_appearance, inversion_recovery
from .iron_and_vessels import iron_deposits, vessels

_FLUID, _GREY = 0.17, 0.62  # in the training scans
_PIAL = 0.32  # the training scans' labellers took what is darker for fluid


def ramp(values: Tensor, low: float, high: float) -> Tensor:
    return ((values - low) / (high - low)).clamp(0, 1)


def remap(rng: np.random.Generator, t1: Tensor, look: Appearance) -> Tensor:
    """`t1` through a smooth map that puts fluid, grey and white matter where `look` has them.

    Where fluid lies far from grey matter, cortex that is merely dark must not pass for a mixture with fluid, so the
    map leaves grey matter's level only below a plateau.
    """
    pure = _FLUID + (0 if look.ordinary else rng.uniform(0, 0.1 if look.grey < 1 else 0.19))
    plateau = _GREY - (0 if look.ordinary or look.grey < 0.7 else rng.uniform(0.02, 0.12))
    to_white = (1 - look.grey) / (1 - _GREY)
    white = 1.0 if look.ordinary else rng.uniform(0.9, 1)
    above = look.texture * (to_white if look.grey > 1 else 1)
    knots = (pure, plateau, _GREY, white)
    at_plateau = look.grey - to_white * (_GREY - plateau)
    slopes = (
        look.fluid / pure if look.fluid < 0.3 and look.grey < 1 else 0,
        (at_plateau - look.fluid) / (plateau - pure),
        to_white,
        (1 - above * (1 - white) - look.grey) / (white - _GREY),
        above,
    )
    image = look.fluid + slopes[0] * (t1 - pure)
    for knot, change in zip(knots, np.diff(slopes), strict=True):
        image.add_(functional.softplus(t1 - knot, beta=30), alpha=change)
    return image.clamp_(min=0.01)


def surround(rng: np.random.Generator, outside: Tensor, sinus: Tensor, look: Appearance) -> Tensor:
    """CSF, dura with its sinuses, bone and fat, by the distance in mm `outside` the brain."""
    in_dura, in_bone, in_fat, sinuses = layers(rng, outside + rng.uniform(0, 0.6), sinus)
    field = partial(smooth_noise, rng, outside.shape)
    uneven, grain = 1 + 0.25 * field(12), field(2.5)
    dura = (look.dura + (look.sinus - look.dura) * (sinuses / 2).clamp(max=1)) * uneven
    # MP2RAGE has noise of any brightness where there is no signal.
    bone = (0.5 + 0.4 * field(1)) if look.grey < 0.6 and rng.random() < 0.3 else torch.tensor(rng.uniform(0.03, 0.3))
    bone = bone if look.bone is None else torch.tensor(look.bone)
    image = look.fluid * (1 + 0.05 * grain) + (dura - look.fluid) * in_dura
    image = image.lerp(bone, in_bone).lerp(look.fat * uneven, in_fat)
    return (image * (1 + rng.uniform(0.02, 0.15) * grain)).clamp(min=0)


class _Anatomy(NamedTuple):
    """What the views of one patch share. Distances are in mm: from the brain, the white matter and the ventricles."""

    t1: Tensor
    nearest: Tensor
    lost: Tensor
    places: Tensor
    inside: Tensor
    outside: Tensor
    height: Tensor
    to_ventricle: Tensor
    old: bool


class AnyContrast(Augmentation):
    """Views in the `contrasts`, each with its share. The subjects are T1 scans with the structures of `table`.

    About the share `hard` of the views are poor scans or inversion recovery. Half of the lesions are of the real
    `shapes`, if there are any.
    """

    def __init__(
        self,
        table: LabelTable,
        contrasts: Mapping[str, float],
        lesions: float,
        ordinary: float,
        *arguments: Any,
        shapes: Sequence[Tensor] = (),
    ) -> None:
        super().__init__(*arguments)
        self.ordinary, self.shapes = ordinary, shapes
        self.names, self.shares = list(contrasts), np.array(list(contrasts.values())) / sum(contrasts.values())
        self.ids, self.lesions, self.distances = torch.tensor(table.channel_ids), lesions, cache(self._distances)

    def views(
        self, rng: np.random.Generator, number: int, start: np.ndarray, shape: Sequence[int], mirrored: bool, old: bool
    ) -> Iterator[View]:
        """One patch of one brain in a contrast, and then in each of the others."""
        subject, shares = self.subjects[number], self.shares.copy()
        points, places = self.warped(rng, number, start, shape, mirrored, old)
        t1, outside, height, to_ventricle = sample_voxels(self.volumes(number), points).movedim(-1, 0).contiguous()
        nearest = channels_at(subject, points.round().long())
        inside = (0.5 - outside / (self.size + 1)).clamp(0, 1)
        t1, lost = self._aged(rng, t1 / inside.clamp(min=0.05), nearest, height, to_ventricle, old)
        patch = _Anatomy(t1, nearest, lost, places, inside, outside, height, to_ventricle, old)
        while shares.any():
            shares[chosen := rng.choice(len(shares), p=shares / shares.sum())] = 0
            yield View(*self._scanned(rng, patch, self.names[chosen]), points, nearest, lost.float())

    def _scanned(self, rng: np.random.Generator, patch: _Anatomy, contrast: str) -> tuple[Tensor, Tensor]:
        t1, nearest, lost, places, inside, outside, height, to_ventricle, old = patch
        look, shape = draw_appearance(rng, contrast, self.ordinary), t1.shape
        if contrast == "T1w" and not look.ordinary and rng.random() < self.hard / 2:
            look = inversion_recovery(rng)
        image = self._tissues(rng, t1, nearest, to_ventricle, places, look)
        if rng.random() < (1.4 if old else 0.8) * self.lesions * (0.7 if look.ordinary else 1.3):
            if self.shapes and rng.random() < 0.5:
                lesion = blur(real_lesions(rng, self.shapes[int(rng.integers(len(self.shapes)))], places))
                lesion *= room_for_lesions(-height, to_ventricle)
            else:
                lesion = white_matter_lesions(rng, -height, to_ventricle)
            fluid = (1 - ramp(t1, _FLUID, 0.9)) * ramp(to_ventricle, 2.5, 1)  # a voxel's share of the ventricle
            level = look.lesion * (1 + 0.12 * smooth_noise(rng, shape, 7))
            image = image.lerp(level + (look.fluid - level) * fluid, lesion)
        if look.vessels is not None:
            image = self._with_vessels(rng, image, t1, (nearest == 0) | lost, to_ventricle, places, look)

        mask = inside
        if rng.random() < (self.loose if look.ordinary else 0.85):
            sinus = sinus_zone(rng, places) * (rng.random() < 0.75)
            image = surround(rng, outside, sinus, look).lerp(image, inside)
            mask = loose_mask(rng, outside, sinus)
        if not look.ordinary and rng.random() < 0.25:
            mask = mask * field_of_view(rng, places)
        poor = rng.random() < self.hard * (0.7 if look.ordinary else 1)
        return acquire(rng, image, mask, contrast, look.ordinary, self.size, poor)

    def _aged(
        self, rng: np.random.Generator, t1: Tensor, nearest: Tensor, height: Tensor, to_ventricle: Tensor, old: bool
    ) -> tuple[Tensor, Tensor]:
        """`t1` with the marks of age, and where its cortex has turned into fluid."""
        if not old:
            return t1, torch.zeros_like(t1, dtype=torch.bool)
        wasted = thin_cortex(rng, height, self.kinds.cortex[nearest] | (nearest == 0), (1.2, 3)) * (rng.random() < 0.7)
        cleared = wasted + rng.uniform(0, 0.9) * ramp(to_ventricle, 0.6, -1)
        if self.kinds.nucleus.any() and rng.random() < 0.5:
            cleared = cleared.maximum(lacunes(rng, self.kinds.nucleus[nearest], self.size))
        t1 = t1.lerp(t1.clamp(max=rng.uniform(0.12, 0.24)), cleared)
        return t1, (wasted > 0.3) & (t1 < _PIAL)

    def _tissues(
        self,
        rng: np.random.Generator,
        t1: Tensor,
        nearest: Tensor,
        to_ventricle: Tensor,
        places: Tensor,
        look: Appearance,
    ) -> Tensor:
        if look.ordinary:
            return remap(rng, t1, look)
        shape, tissue = t1.shape, ramp(t1, 0.3, 0.55)
        faded, gain = blur(
            blur(torch.stack([self._by_channel(look.faded, 0), self._by_channel(look.gains, 1)])[:, nearest])
        )
        ventricle = ramp(-to_ventricle, 0.2, 1.2)
        # Young ventricles are so narrow that little in them is pure fluid.
        t1 = t1.lerp(t1.clamp(max=_FLUID), ventricle * rng.uniform(0.2, 1))
        image = remap(rng, t1, look)
        image = image.lerp(torch.tensor(1.0), faded * tissue)
        # Myelin and iron vary from place to place, within cortex and white matter alike.
        uneven = smooth_noise(rng, shape, rng.uniform(6, 20)) * rng.uniform(0, 0.025 if look.grey < 1 else 0.06)
        image *= 1 + ((gain - 1) * (1 + 5 * uneven) + uneven) * tissue
        if look.iron:
            image *= 1 - look.iron * tissue * iron_deposits(rng, places)
        if look.plexus is not None:
            tufts = smooth_noise(rng, shape, 5) - 0.015 * (places[..., 1] + 34) ** 2 / rng.uniform(2, 10)
            image = image.lerp(torch.tensor(look.plexus), ventricle * ramp(tufts, -0.5, 0.7) * (places[..., 2] < 24))
        if look.lining:
            width = (rng.uniform(1, 2.5) + 0.7 * smooth_noise(rng, shape, 14)).clamp(min=0.5)
            image += look.lining * (1.3 - to_ventricle.abs() / width).clamp(0, 1) * tissue
        return image

    def _with_vessels(
        self,
        rng: np.random.Generator,
        image: Tensor,
        t1: Tensor,
        unlabelled: Tensor,
        to_ventricle: Tensor,
        places: Tensor,
        look: Appearance,
    ) -> Tensor:
        """Vessels in the sulci and cisterns. With gadolinium, the falx, the tentorium and the deep veins too."""
        spaces = blur(unlabelled.float())
        room = spaces.maximum(ramp(t1, 0.55, 0.4)) * ramp(to_ventricle, 0, 2)
        share = vessels(rng, image.shape) * room
        if look.enhanced:
            patches = smooth_noise(rng, image.shape, rng.uniform(5, 12))
            falx = ramp(places[..., 0].abs(), rng.uniform(1.5, 3.5), 0.5) * room
            share = share.maximum(falx * ramp(patches, -1.5, 1)).maximum(spaces * ramp(patches, rng.uniform(0, 1), 2))
        return image.lerp(torch.tensor(look.vessels), share)

    def _by_channel(self, values: Mapping[Ids, float], others: float) -> Tensor:
        table = torch.full(self.ids.shape, float(others))
        for ids, value in values.items():
            table[torch.isin(self.ids, torch.tensor(ids))] = value
        return table

    def _volumes(self, number: int) -> Tensor:
        image, outside = super()._volumes(number)[0], self.subjects[number].outside
        return torch.stack([image, outside, *self.distances(number)], -1)

    def _distances(self, number: int) -> Tensor:
        """Signed distances (2, X, Y, Z) in mm from the white matter and from the ventricles, negative inside."""
        subject = self.subjects[number]
        spacing = np.linalg.norm(np.linalg.inv(subject.from_box.numpy())[:3, :3], axis=0)

        def signed(kind: Tensor) -> Tensor:
            region = kind[subject.channels.long()].numpy()
            distance = ndimage.distance_transform_edt(~region, spacing)
            return torch.from_numpy(distance - ndimage.distance_transform_edt(region, spacing)).half()

        return torch.stack([signed(self.kinds.white), signed(self.kinds.swelling)])
