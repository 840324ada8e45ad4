"""The result of one series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainbundles.core.segmentation import Segmentation

from .regions import Biomarker, measure
from .series import Series


@dataclass(frozen=True, kw_only=True)
class DenseResult(Segmentation):
    """`scan` is the mean magnitude of `series`, and `brain_mask` just the two regions.

    `frame` is the standard frame. `sources` names, by region, the file that an outline was taken from.
    """

    series: Series
    frame: np.ndarray
    sources: dict[str, str]

    @property
    def slice_labels(self) -> np.ndarray:
        """`labels` without their side of 1."""
        return self.labels.reshape(self.series.magnitude.shape)

    @cached_property
    def biomarkers(self) -> dict[str, Biomarker]:
        """By region, "cerebellum" and "brain_stem". One that was not found is left out."""
        return measure(self.series, self.slice_labels)
