"""The intensity normalisation of the SLANT paper."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from monai.transforms import Transform

from brainbundles.transforms.volume import Data, replaced, volume_of


class TruncateIntensityd(Transform):
    """Stretches the brain of "image" from its `lower` to its `upper` percentile over 0 to 1, and clips the rest.

    The brain stays just above 0, which marks its surroundings.
    """

    def __init__(self, lower: float = 5, upper: float = 95) -> None:
        self.percentiles = (lower, upper)

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        brain = volume_of(data["image"])
        low, high = np.percentile(brain[brain > 0], self.percentiles)
        image = ((brain - low) / max(high - low, 1e-6 * high)).clip(1e-3, 1) * (brain > 0)
        return {**data, "image": replaced(data["image"], image.astype(np.float32))}
