"""Haralick features of a sliding window, from its list of pairs and with no co-occurrence matrix."""

import numpy as np

from .compiler import kernel


@kernel(fastmath={"contract"}, error_model="numpy")
def window_features(
    values: np.ndarray,
    greys: np.ndarray,
    levels: int,
    centres: np.ndarray,
    window: np.ndarray,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sets `out[:, i]` (15, N) to the features of the voxels `centres[i] + window` of the flat `values` and `greys`.

    `pairs` (P, 2) are the places in `window` that are neighbours; they are unsigned, which spares numba its test for
    negative indices. A window fills only a few cells of its matrix: these are counted, listed, summed and cleared.
    """
    count, one = len(pairs), np.uint32(1)
    counts, filled = np.zeros(levels << 8, np.uint32), np.zeros(count + 1, np.uint16)
    cube = np.zeros(len(window), np.uint8)
    surprise = -np.log2(np.maximum(np.arange(count + 1), 1) / count)
    closeness = 1 / (1 + np.arange(levels) ** 2.0)
    for voxel in range(len(centres)):
        centre = centres[voxel]
        own, lowest, highest, total, squares = np.float64(values[centre]), 255, 0, 0.0, 0.0
        for i in range(len(window)):
            place = np.uint64(centre + window[i])
            cube[i] = grey = greys[place]
            lowest, highest = min(lowest, grey), max(highest, grey)
            total += values[place] - own
            squares += (values[place] - own) ** 2
        total /= len(window)
        out[12, voxel], out[13, voxel], out[14, voxel] = own, own + total, max(squares / len(window) - total**2, 0)

        cells = np.uint64(0)
        if lowest == highest:
            filled[0], counts[lowest * 257], cells = lowest * 257, count, np.uint64(1)
        else:
            for i in range(count):
                a, b = cube[pairs[i, 0]], cube[pairs[i, 1]]
                filled[cells] = cell = np.uint16(min(a, b) << 8 | max(a, b))
                before = counts[cell]
                counts[cell] = before + one
                cells += np.uint64(before == 0)

        # The moments of s = i + j and d = |i - j| are exact integers, and give all the features that are linear in p.
        s1 = s2 = s3 = d1 = d2 = energy = largest = np.int64(0)
        entropy = homogeneity = 0.0
        for i in range(np.int64(cells)):
            cell = filled[i]
            n, low, high = np.int64(counts[cell]), np.int64(cell >> 8), np.int64(cell & 255)
            counts[cell] = 0
            s, d = low + high - 2 * lowest, high - low
            s1, s2, s3, d1, d2 = s1 + n * s, s2 + n * s * s, s3 + n * s * s * s, d1 + n * d, d2 + n * d * d
            entry = n * (1 + (d == 0))  # in the symmetric matrix, whose sum is 2P
            energy, largest = energy + n * entry, max(largest, entry)
            entropy += n * (surprise[np.uint64(n)] + (d != 0))
            homogeneity += n * closeness[np.uint64(d)]
        share = 1 / count
        mean, contrast = s1 * share, d2 * share
        tendency = (s2 * count - s1 * s1) * share * share
        out[0, voxel] = energy * share * share / 2
        out[1, voxel] = entropy * share
        out[2, voxel] = (tendency - contrast) / (tendency + contrast) if d2 else 1.0
        out[3, voxel] = contrast
        out[4, voxel] = homogeneity * share
        out[5, voxel] = (tendency + contrast) / 4
        out[6, voxel] = mean + 2 * lowest
        out[7, voxel] = d1 * share
        out[8, voxel] = s3 * share - 3 * mean * tendency - mean**3
        out[9, voxel] = tendency
        out[10, voxel] = largest * share / 2
        out[11, voxel] = (d2 * count - d1 * d1) * share * share
