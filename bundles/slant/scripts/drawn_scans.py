"""T1 brains drawn from FreeSurfer's label maps: more patterns of folds, for a teacher to name."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from brainbundles.errors import InputError, UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.read import read_labels

_FLUID, _NOISE = 17, 2.0
# In percent of the cerebral white matter, for FreeSurfer's ids.
_BRIGHTNESS = {
    (2, 41, 85): 100,
    (3, 42, 17, 53, 18, 54): 61,
    (4, 43, 5, 44, 14, 15, 72): _FLUID,
    (7, 46): 97,
    (8, 47, 26, 58): 67,
    (10, 49): 83,
    (11, 50, 25, 57, 77): 71,
    (12, 51): 77,
    (13, 52): 91,
    (16, 28, 60): 94,
    (30, 62, 31, 63): 45,
}


def draw_t1(ids: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A stripped T1 for the label map `ids`, whose voxels are about 1 mm. What is no brain there is left out."""
    image = np.zeros(ids.shape, np.float32)
    for some, brightness in _BRIGHTNESS.items():
        image[np.isin(ids, some)] = brightness
    mask = ndimage.binary_fill_holes(ndimage.binary_closing(image > 0, iterations=3)) | (image > 0)
    image = ndimage.gaussian_filter(image.clip(min=_FLUID), 0.7) + rng.normal(0, _NOISE, ids.shape)
    return (image.clip(1, 255) * mask).round().astype(np.uint8)


def draw_scans(folder: str | Path | None, patterns: list[str], output_dir: str | Path) -> Path:
    """A new folder in `output_dir`, with `X_T1w.nii.gz` for each label map `X.nii.gz` that `patterns` match."""
    if folder is None:
        raise UsageError("name the folder of the label maps")
    drawn = Path(output_dir, "cache", "drawn")
    drawn.mkdir(parents=True, exist_ok=True)
    for pattern in patterns:
        if not (paths := sorted(Path(folder).glob(pattern))):
            raise InputError(folder, f"holds no label map that matches '{pattern}'")
        for path in paths:
            if not (scan := drawn / f"{path.name.split('.')[0]}_T1w.nii.gz").exists():
                labels = read_labels(path)
                image = nib.Nifti1Image(draw_t1(labels.data, np.random.default_rng(0)), labels.affine)
                write_if_changed(scan, gzip.compress(image.to_bytes(), 1, mtime=0))
    return drawn
