"""MONAI transforms from the path of a series to the three images in the standard frame."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import torch

from brainbundles.core.findings import Finding
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data

from .frames import BOX_MM, covering_shape, header_frame, in_frame, is_oriented, similarity
from .read import SeriesReader

_QUARTERS, _EITHER = (0, 90, 180, 270), (False, True)
# Angles, zooms and mirrorings.
_ROUNDS = [
    [(0, 1.0, False)],
    list(product(_QUARTERS, [1.0], _EITHER)),
    list(product((45, 135, 225, 315), [1.0], _EITHER)),
    list(product(_QUARTERS, (0.6, 1.6), _EITHER)),
]
_MARGIN = 0.08  # by which another pose must fit better to overrule the header's
_MOST_TILT = 65  # degrees by which a head may lie against its header


class ReadSeriesd(KeyedTransform):
    """Adds "series", and replaces the path at "image" by the three images (3, X, Y) of the series."""

    def __init__(self, reader: SeriesReader, keys: Keys = None, **names: Any) -> None:
        super().__init__(keys, **names)
        self.reader = reader

    def apply(self, data: Data) -> dict[Hashable, Any]:
        series = self.reader(data["image"])
        return {**data, "series": series, "image": torch.from_numpy(series.images())}


class FindRegionsd(KeyedTransform):
    """Adds "frame", the standard frame, and brings "image" into its box with `side` pixels a side.

    `network.locate` looks for the regions in an upright view. The header's is tried first. If there is none, or if
    the fit stays below `good_fit`, all quarter turns and their mirror images follow. Below `least_fit`, other
    angles and sizes are tried too, and if it stays there the result is doubtful.

    With a `field`, there is no search: "image" is so many mm of the slice around its middle, upright by its header.
    """

    def __init__(
        self,
        network: Any,
        side: int,
        good_fit: float,
        least_fit: float,
        field: int | None = None,
        keys: Keys = None,
        **names: Any,
    ) -> None:
        super().__init__(keys, **names)
        self.network, self.side, self.good_fit, self.least_fit = network, side, good_fit, least_fit
        self.field = field

    def apply(self, data: Data) -> dict[Hashable, Any]:
        series, images = data["series"], data["image"].numpy()
        header, oriented = header_frame(series), is_oriented(series)

        def find(angle: float, zoom: float, mirror: bool) -> tuple[float, np.ndarray]:
            view = header @ similarity(angle, zoom, mirror=mirror)
            fit, frame = self.network.locate(in_frame(images, view, covering_shape(view, images.shape[1:])))
            return fit, view @ frame

        fit, frame, side = -np.inf, header, self.field or self.side
        if self.field:
            fit = self.network.locate(in_frame(images, header, (side, side)))[0]
            frame = header @ similarity(zoom=side / BOX_MM)
        for number, poses in [] if self.field else list(enumerate(_ROUNDS))[0 if oriented else 1 :]:
            if fit < (self.good_fit if number == 1 else self.least_fit):
                best = max((find(*pose) for pose in poses), key=lambda found: found[0])
                fit, frame = best if best[0] > fit + _MARGIN else (fit, frame)

        doubts, pose = [], np.linalg.solve(header, frame)[:2, :2]
        tilt = np.degrees(np.arctan2(pose[1, 0] - pose[0, 1], np.trace(pose)))
        if fit < self.least_fit:
            cause = f"The two regions were not clearly found: the fit is {fit:.2f}, under {self.least_fit}."
            doubts.append(
                Finding("slice", f"{cause} Check that this is a mid-sagittal slice with cerebellum and brain stem.")
            )
        elif oriented and (np.linalg.det(pose) < 0 or abs(tilt) > _MOST_TILT):
            doubts.append(Finding("pose", "The head is mirrored or turned against its header. The image was followed."))
        image = in_frame(images, frame, (side, side), BOX_MM / side)
        return {**data, "image": image, "frame": frame, "doubts": tuple(doubts), "measures": {"fit": fit}}
