"""Segmentation by a vote of registered templates (Buser et al., section 3)."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from brainbundles.dense.cases import Case
from brainbundles.dense.frames import BOX_MM, BOX_PIXELS, PIXEL_MM, grid_frame, in_frame
from brainbundles.dense.regions import REGIONS
from brainbundles.dense.series import equalise
from brainbundles.errors import UsageError
from brainbundles.kernels.threads import on_threads
from brainbundles.networks.weights import read_weights

from .matching import Matcher, likeness
from .registration import Registration, register_affine, resized, warped

_BOX = (BOX_PIXELS, BOX_PIXELS)
_COARSE = 32
_SHORTLIST = 3


class TemplateBank(nn.Module):
    """From the three images (B, 3, N, N) in the standard frame to the votes for background, cerebellum and brain stem.

    Only the magnitude is used. The buffers are the `templates` (K, 128, 128; 0 to 255) and their `masks`.
    They start with the K of the weights file `sized_for`, since `monai.bundle.load` skips buffers of another shape.
    The `count` that vote are the best after an affine registration of `shortlist` times as many. Unless `weighted`,
    all pixels count alike in the vote's distances. Neither changes how the regions are located.
    """

    templates: Tensor
    masks: Tensor

    def __init__(
        self,
        count: int = 10,
        alpha: float = 500.0,
        regulariser: str = "hyperelastic",
        levels: Sequence[int] = (32, 64, 128, 256),
        steps: Sequence[int] = (8, 6, 3, 1),
        sized_for: str | Path | None = None,
        shortlist: int = _SHORTLIST,
        weighted: bool = True,
    ) -> None:
        super().__init__()
        if regulariser not in ("hyperelastic", "elastic"):
            raise UsageError(f"regulariser takes hyperelastic or elastic, not '{regulariser}'")
        if min(count, shortlist) < 1 or not alpha > 0:
            raise UsageError("shortlist, template_count and alpha must be above 0")
        if not levels or len(levels) != len(steps) or not all(8 <= side <= 1024 for side in levels):
            raise UsageError("levels takes sides from 8 to 1024 pixels, and level_steps a number for each of them")
        self.count, self.registration = count, Registration(alpha, regulariser == "hyperelastic", levels, steps)
        self.shortlist, self.weighted = shortlist, weighted
        size = len(read_weights(sized_for).get("templates", [0])) if sized_for else 1
        for name in ("templates", "masks"):
            self.register_buffer(name, torch.zeros(size, *_BOX, dtype=torch.uint8))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *arguments: Any) -> None:
        """A bank may have any number of templates."""
        count = len(state.get(f"{prefix}templates", self.templates))
        self.templates, self.masks = torch.zeros(2, count, *_BOX, dtype=torch.uint8)
        for name in ("_window", "_coarse", "_matcher"):
            vars(self).pop(name, None)
        super()._load_from_state_dict(state, prefix, *arguments)

    def fit(self, cases: Sequence[Case]) -> None:
        """Makes each case a template."""
        masks = []
        for case in cases:
            classes = np.stack([case.labels == index for index in (0, *REGIONS.values())])
            masks.append(in_frame(classes, case.frame, _BOX).max(0).indices.byte())
        window = _window_around(torch.stack(masks))
        boxes = [equalise(in_frame(case.images[:1], case.frame, _BOX)[0].numpy(), window) for case in cases]
        templates = torch.from_numpy(255 * np.stack(boxes)).round().byte()
        self.load_state_dict({"templates": templates, "masks": torch.stack(masks)})

    @cached_property
    def _window(self) -> np.ndarray:
        return _window_around(self.masks)

    @cached_property
    def _coarse(self) -> np.ndarray:
        return np.stack([resized(template, _COARSE) for template in self.templates.cpu().numpy()])

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self.templates.cpu().numpy() / np.float32(255), self._window)

    def _reference(self, magnitude: np.ndarray) -> np.ndarray:
        return 255 * equalise(magnitude, resized(self._window, len(magnitude)))

    def nearest(
        self, reference: np.ndarray, window: np.ndarray, count: int, shortlist: int, without: Sequence[int] = ()
    ) -> list[tuple[float, int, np.ndarray]]:
        """The `count` templates of the least SSD after an affine registration: SSD, number and matrix of each."""
        coarse, weight = resized(reference, _COARSE), resized(window, _COARSE)
        order = np.argsort(((self._coarse - coarse) ** 2 * weight).sum((1, 2)), kind="stable")
        found = []
        for number in [each for each in order.tolist() if each not in without][: shortlist * count]:
            matrix, distance = register_affine(self._coarse[number], coarse, weight)
            found.append((distance, number, matrix))
        return sorted(found)[:count]

    def locate(self, view: Tensor) -> tuple[float, np.ndarray]:
        """How well templates fit somewhere in `view` (3, X, Y), up to 1, and the standard frame there in its mm."""
        magnitude, to_mm = view[:1].numpy(), np.diag([BOX_MM / 2, BOX_MM / 2, 1])
        still = np.zeros((2 * _COARSE, 2 * _COARSE, 2), np.float32)

        def refined(frame: np.ndarray) -> tuple[float, np.ndarray]:
            reference = self._reference(in_frame(magnitude, grid_frame(view.shape[1:]) @ frame, _BOX)[0].numpy())
            _, numbers, matrices = zip(*self.nearest(reference, self._window, 4, _SHORTLIST), strict=True)
            templates = self.templates[list(numbers)].cpu().float().numpy()
            mean = np.mean([warped(*each, still)[..., 0] for each in zip(templates, matrices, strict=True)], 0)
            fit = likeness(mean, resized(reference, len(still)), resized(self._window, len(still)))
            return fit, frame @ to_mm @ np.linalg.inv(to_mm @ np.mean(matrices, 0))

        _, frame = max(map(refined, self._matcher(magnitude[0], 3)), key=lambda found: found[0])
        return refined(frame)

    def votes(self, magnitude: np.ndarray, count: int, without: Sequence[int] = ()) -> np.ndarray:
        """The registered masks (count, 2, N, N) of the nearest templates, nearest first, on the last level's grid."""
        reference, window = self._reference(magnitude), self._window if self.weighted else np.ones(_BOX, np.float32)
        nearest, side = self.nearest(reference, window, count, self.shortlist, without), self.registration.levels[-1]
        votes = np.empty((len(nearest), len(REGIONS), side, side), np.float32)

        def register(place: int) -> None:
            _, number, matrix = nearest[place]
            template, mask = self.templates[number].cpu().numpy(), self.masks[number].cpu().numpy()
            u = self.registration(template, reference, window, matrix)
            votes[place] = [warped((mask == index).astype(np.float32), matrix, u)[..., 0] for index in REGIONS.values()]

        on_threads(register, range(len(nearest)))
        return votes

    def forward(self, images: Tensor) -> Tensor:
        magnitudes = images[:, 0].detach().cpu().float().numpy()
        regions = torch.from_numpy(np.stack([self.votes(each, self.count).mean(0) for each in magnitudes]))
        return torch.cat([1 - regions.sum(1, keepdim=True), regions], 1)


def _window_around(masks: Tensor) -> np.ndarray:
    """The weight of each pixel: 1 near the regions, falling to almost 0 where the skull base and neck differ."""
    share = (masks > 0).float().mean(0).cpu().numpy()
    outside = ndimage.distance_transform_edt(share < 0.3 * share.max(), PIXEL_MM)
    return np.interp(outside, (8, 28), (1, 0.01)).astype(np.float32)
