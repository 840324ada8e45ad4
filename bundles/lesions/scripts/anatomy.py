"""The network's channels: a lesion, and as much anatomy as it takes to say where one lies."""

import numpy as np

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.totals import CORTEX as LOBES

OUTSIDE, CORTEX, WHITE, VENTRICLE, NUCLEI, HINDBRAIN, LESION = range(7)
CLASSES = LESION + 1
UNKNOWN = CLASSES  # in a training scan: no lesion, and nothing more is known


def _channel(label: Label) -> int:
    if label.group == "Cerebellum" or label.parcel in ("Brain stem", "4th ventricle"):
        return HINDBRAIN
    if label.group in LOBES or label.parcel in ("Hippocampus", "Amygdala"):
        return CORTEX
    if label.group == "Cerebral white matter":
        return WHITE
    if label.tissue == "CSF":
        return VENTRICLE if "ateral ventricle" in label.parcel else OUTSIDE
    return NUCLEI


def channels_of(structures: LabelTable) -> np.ndarray:
    """Our channel for the background, and for each of the 134 `structures`."""
    return np.array([OUTSIDE, *map(_channel, structures)], np.int16)
