"""T1 and T2 scans with a six-month-old's contrast, in iSeg-2017's layout. The anatomy is an adult's."""

import nibabel as nib
import numpy as np
from scipy import ndimage

# Background, CSF, grey and white matter. Each scan alone tells grey from white by about one sigma of its noise.
LEVELS = {"T1": (0, 350, 900, 950), "T2": (0, 1000, 560, 600)}
NOISE = 40


def infant_scan(tissues, contrast, rng):
    image = ndimage.gaussian_filter(np.array(LEVELS[contrast], np.float32)[tissues], 0.4)
    bias = ndimage.zoom(rng.normal(1, 0.03, (3, 3, 3)), np.array(tissues.shape) / 3, order=1)
    return ((image * bias + rng.normal(0, NOISE, tissues.shape)).clip(min=1) * (tissues > 0)).astype(np.int16)


def save_infant(folder, number, tissues, spacing):
    """Writes subject-N-T1, -T2 and -label as Analyze pairs, and returns the T1's header."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(number)
    volumes = {contrast: infant_scan(tissues, contrast, rng) for contrast in LEVELS}
    volumes["label"] = np.array([0, 10, 150, 250], np.uint8)[tissues]
    for name, volume in volumes.items():
        image = nib.AnalyzeImage(volume[..., None], np.diag([-spacing, spacing, spacing, 1]))
        nib.save(image, folder / f"subject-{number}-{name}.hdr")
    return folder / f"subject-{number}-T1.hdr"
