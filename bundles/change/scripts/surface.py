"""What the cortex has gained or lost at its outer surface, beyond what the deformation explains.

A narrow sulcus that widens has no edge that moves: it only gets darker. So the brightness that is left unexplained
there is counted as volume, as in the boundary shift integral (Freeborough and Fox, 1997).
"""

import numpy as np
from scipy import ndimage

from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import CORTEX

from .deformation import Registration, met

_MOST = 0.3  # of a voxel: more is a vessel or an artefact, since the deformation follows an edge that has moved so far
_LEAST_CONTRAST = 0.25  # between cortex and fluid, in units of the brain's brightness


def surface_gain(
    registration: Registration, displacement: np.ndarray, channels: np.ndarray, table: LabelTable
) -> np.ndarray:
    """The voxels that each channel has gained. It is 0 but for the cerebral and the cerebellar cortex."""
    is_cortex = np.array([False, *(x.group in CORTEX or (x.group, x.tissue) == ("Cerebellum", "GM") for x in table)])
    is_fluid = np.array([False, *(label.tissue == "CSF" for label in table)])
    brightness, cortex = registration.brightness, is_cortex[channels]
    if not (cortex.any() and (fluid := is_fluid[channels]).any()):
        return np.zeros(len(is_cortex))
    mean, difference = met(registration.images, displacement, registration.wanted)
    left = brightness.residuals(difference, brightness.local(mean), 1)
    contrast = max(np.median(mean[cortex]) - np.percentile(mean[fluid], 20), _LEAST_CONTRAST)
    inner = np.where(cortex, channels, 0).astype(np.min_scalar_type(len(is_cortex)))
    owners = np.where(channels == 0, ndimage.maximum_filter(inner, 3), inner * ~ndimage.minimum_filter(channels > 0, 3))
    gain = np.bincount(owners.ravel()[brightness.flat], (left / contrast).clip(-_MOST, _MOST), len(is_cortex))
    return gain * is_cortex
