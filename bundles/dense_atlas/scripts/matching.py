"""Finding the two regions in a slice, by correlation with the mean images of kinds of templates."""

from itertools import product

import numpy as np
import torch
from scipy import ndimage
from scipy.cluster.hierarchy import fcluster, linkage
from torch import Tensor

from brainbundles.dense.frames import BOX_MM, PIXEL_MM, grid_frame, in_frame, positions, sample, similarity

_PIXEL_MM = 4.0
_SIDE = 40
_POSES = [similarity(*pose) for pose in product(range(-45, 46, 15), (0.75, 0.87, 1.0, 1.15, 1.32))]
_WEAK_EDGE = 8.0  # of 255, a pixel
_FAINT = 0.03  # the contrast below which a patch counts as empty, however well it correlates


def _detail(images: np.ndarray) -> np.ndarray:
    """Without what is broader than the regions: the outline of any bright mass would correlate."""
    return images - ndimage.gaussian_filter(images, (0, 2.5, 2.5), mode="nearest")


def likeness(first: np.ndarray, second: np.ndarray, window: np.ndarray) -> float:
    """The correlation in `window` of the edges of two boxes. Those against air count little more than others."""
    boxes = np.stack([first, second])
    edges = np.stack([ndimage.gaussian_filter(boxes, (0, 0.8, 0.8), (0, *order)) for order in ((1, 0), (0, 1))], 1)
    one, other = edges * np.sqrt(window / ((edges**2).sum(1, keepdims=True) + _WEAK_EDGE**2))
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-6))


class Matcher:
    """Finds where, how large and how turned one of `kinds` means of `templates` (K, N, N) correlates best.

    Only the `window` counts.
    """

    def __init__(self, templates: np.ndarray, window: np.ndarray, kinds: int = 10) -> None:
        side = round(BOX_MM / _PIXEL_MM)
        coarse = in_frame(np.concatenate([window[None], templates]), grid_frame(window.shape), (side, side), _PIXEL_MM)
        weight, details = coarse[0].numpy(), _detail(coarse[1:].numpy())
        if len(details) > kinds:
            kind = fcluster(linkage((details * weight).reshape(len(details), -1), "ward"), kinds, "maxclust")
            details = np.stack([details[kind == each].mean(0) for each in np.unique(kind)])
        layers, to_box = np.concatenate([weight[None], details]), grid_frame((side, side), _PIXEL_MM)
        to_mm = np.linalg.inv(grid_frame((_SIDE, _SIDE), _PIXEL_MM))
        posed = torch.stack(
            [sample(layers, positions(to_box @ np.linalg.solve(pose, to_mm), (_SIDE, _SIDE))) for pose in _POSES]
        )
        self.weights = posed[:, :1] / posed[:, :1].sum((2, 3), keepdim=True)
        patterns = posed[:, 1:] - (posed[:, 1:] * self.weights).sum((2, 3), keepdim=True)
        deviations = (patterns**2 * self.weights).sum((2, 3), keepdim=True).sqrt()
        self.patterns = patterns * self.weights / (deviations + 1e-9)

    def __call__(self, magnitude: np.ndarray, count: int) -> list[np.ndarray]:
        """The `count` best frames, in the mm of an upright `magnitude` image, that are not near a better one."""
        shape = [int(side * PIXEL_MM / _PIXEL_MM) for side in magnitude.shape]
        image = torch.from_numpy(
            _detail(in_frame(magnitude[None], grid_frame(magnitude.shape), shape, _PIXEL_MM).numpy())
        )
        sides = [16 * -(-(side + _SIDE // 2) // 16) for side in shape]

        def correlate(image: Tensor, kernels: Tensor) -> Tensor:
            spectrum = torch.fft.rfft2(image, sides) * torch.fft.rfft2(kernels.flip(2, 3), sides)
            return torch.fft.irfft2(spectrum, sides)[..., _SIDE // 2 :, _SIDE // 2 :][..., : shape[0], : shape[1]]

        variance = correlate(image**2, self.weights) - correlate(image, self.weights) ** 2
        scores = correlate(image, self.patterns).amax(1) / (variance[:, 0].clamp(min=0) + _FAINT**2).sqrt()
        best, pose = (each.numpy() for each in scores.max(0))
        peaks = np.argwhere(best == ndimage.maximum_filter(best, 5))
        peaks = peaks[np.argsort(-best[tuple(peaks.T)], kind="stable")[:count]]
        # A kernel's middle lies between two pixels.
        return [similarity(shift=(peak + 1 - np.array(shape) / 2) * _PIXEL_MM) @ _POSES[pose[*peak]] for peak in peaks]
