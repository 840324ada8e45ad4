"""GAB denoising: block matching with the scan as its own atlas."""

from functools import partial

import numpy as np
from scipy import ndimage

from brainbundles.errors import UsageError
from brainbundles.kernels.threads import on_threads, thread_count
from brainbundles.self_organising.maps import SelfOrganisingMap

from .block_matching import Patches, Search, sort_patches, to_bytes
from .voting_kernels import add_intensities


def blurred(volume: np.ndarray, sigma: float, truncate: float = 4.0) -> np.ndarray:
    """scipy's `gaussian_filter`, on all threads."""
    result = volume.copy()
    for axis in range(3 if sigma > 1e-15 else 0):
        slabs = np.array_split(result, thread_count(), int(axis == 0))
        on_threads(partial(_blur_in_place, sigma=sigma, axis=axis, truncate=truncate), slabs)
    return result


def _blur_in_place(slab: np.ndarray, sigma: float, axis: int, truncate: float) -> None:
    ndimage.gaussian_filter1d(slab, sigma, axis, output=slab, truncate=truncate)


def noise_level(volume: np.ndarray, brain: np.ndarray) -> float:
    """The standard deviation of white noise in `brain`, from the median size of the finest diagonal Haar wavelet."""
    detail = np.diff(np.diff(np.diff(volume, axis=0), axis=1)[::2, ::2], axis=2)[brain[:-1:2, :-1:2, :-1]]
    return float(np.median(np.abs(detail))) / (0.6745 * 8**0.5) if detail.size else 0.0


def patches_of(volume: np.ndarray, brain: np.ndarray, centres: np.ndarray, size: int, guide: float) -> Patches:
    """The 8-bit patches of a volume that is not negative, blurred by `guide` × √(noise / white matter) voxels.

    Among a million patches, the best matches of a noisy one share its noise, and their mean keeps it. Matching a
    blurred copy prevents that. A `guide` of 0 is the paper's method.
    """
    if guide < 0:
        raise UsageError(f"guide must not be negative, not {guide}")
    if (white := np.percentile(volume[brain], 85)) > 0:
        volume = blurred(volume, guide * min(noise_level(volume, brain) / white, 0.5) ** 0.5)
    return Patches(to_bytes(volume, max(np.percentile(volume[centres], 99.9), 1e-30)), centres, size)


def denoise(
    volume: np.ndarray, patches: Patches, som: SelfOrganisingMap, search: Search, sigma: float = 1.0
) -> np.ndarray:
    """Each voxel as the weighted mean of the matches of all `patches` that cover it. Other voxels stay as they are.

    The patches are matched in 8 bits, but it is the values of `volume` that are averaged.
    """
    locate = som.locator()
    ordered = sort_patches(patches, lambda rows, _: locate(rows) / som.length)
    values, window = patches.flat(volume.astype(np.float32)), patches.window(sigma)
    sums = np.zeros((len(values), 2), np.float32)
    for found in search(ordered, ordered):
        on_threads(
            partial(add_intensities, patches.arrays, *found, ordered.order, values, window, sums=sums), patches.spans()
        )
    np.divide(sums[:, 0], sums[:, 1], out=values, where=sums[:, 1] > 0)
    return np.ascontiguousarray(patches.unflat(values))
