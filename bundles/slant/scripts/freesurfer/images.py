"""The images of a subject's folder: our labels under FreeSurfer's ids, the scan and the mask."""

from collections.abc import Callable
from dataclasses import dataclass

import imagecodecs
import nibabel as nib
import numpy as np

from brainbundles.core.segmentation import Segmentation
from brainbundles.core.voxels import box_around

from .ids import CEREBELLAR_CORTEX, CORTEX, FIRST_GYRUS, ID_COUNT, STRUCTURES, VERMIS
from .places import Places
from .regions import RegionAtlas


@dataclass(frozen=True)
class FreeSurferLabels:
    """On the scan's grid, with FreeSurfer's ids. `counts` are the voxels of each id in either."""

    aseg: np.ndarray
    aparc_aseg: np.ndarray
    counts: np.ndarray


def _aseg(labels: np.ndarray, places: Places) -> np.ndarray:
    ids = np.zeros(ID_COUNT, np.uint8)
    ids[FIRST_GYRUS + 1 :: 2], ids[FIRST_GYRUS::2] = CORTEX
    for theirs, ours in STRUCTURES.items():
        ids[list(ours)] = theirs
    aseg = ids.take(labels)
    if lobules := [places.voxels[index] for index in VERMIS if index in places.voxels]:
        rightwards = places.points(vermis := np.hstack(lobules))[0]
        aseg[*vermis] = np.where(rightwards < rightwards.mean(), *CEREBELLAR_CORTEX)
    return aseg


def convert_labels(labels: np.ndarray, atlas: RegionAtlas) -> FreeSurferLabels:
    """Every voxel that has one of our 134 labels gets an id."""
    stored = labels.T  # in the order of the files; the regions need no geometry
    box = box_around(stored > 0, 3)
    places = Places(own := np.ascontiguousarray(stored[box], np.uint8), atlas.centres)
    aseg, aparc_aseg = np.zeros(stored.shape, np.uint8), np.zeros(stored.shape, np.int16)
    aseg[box] = _aseg(own, places)
    aparc_aseg[box] = both = np.maximum(aseg[box], atlas.regions(places))
    counts = np.bincount(both[own > 0], minlength=3000)
    counts[list(CORTEX)] = counts[1000:2000].sum(), counts[2000:].sum()
    return FreeSurferLabels(aseg.T, aparc_aseg.T, counts)


def _narrowed(data: np.ndarray) -> np.ndarray:
    """In the smallest type of MGZ that keeps every value."""
    low, high = data.min(), data.max()
    for kind in (np.uint8, np.int16):
        if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
            return whole if np.array_equal(whole := data.astype(kind), data) else data.astype(np.float32, copy=False)
    return data.astype(np.float32, copy=False)


def image_files(result: Segmentation, labels: FreeSurferLabels) -> dict[str, Callable[..., bytes]]:
    """By name, as functions, which the writer calls on its threads. Of the scan's header they keep the grid."""
    scan, mask = _narrowed(result.scan.data), np.asfortranarray(result.brain_mask)

    def file(volume: Callable[[], np.ndarray]) -> Callable[..., bytes]:
        # On a scan, this is twice as fast as the standard library's gzip.
        return lambda *_: bytes(imagecodecs.gzip_encode(nib.MGHImage(volume(), result.scan.affine).to_bytes(), level=1))

    return {
        "orig.mgz": file(lambda: scan),
        "brainmask.mgz": file(lambda: np.where(mask, scan, scan.dtype.type(0))),
        "mask.mgz": file(lambda: mask.astype(np.uint8)),
        "aseg.mgz": file(lambda: labels.aseg),
        "aparc+aseg.mgz": file(lambda: labels.aparc_aseg),
    }
