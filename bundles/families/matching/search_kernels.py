"""Block matching: the SSD between sorted targets and a band of the sorted atlas, and the best of each row.

A set of patches is a tuple: a flat uint8 volume, the flat `centres` (N,), the flat `offsets` (T, V) of a patch's
voxels in each of T turns, and int16 `places` (N, 0 or 3), which count as further voxels. Patch `n * T + t` is the one
at centre n in turn t, so turned patches are never stored.
"""

import numpy as np
from numba import njit

from brainbundles.kernels.compiler import kernel
from brainbundles.self_organising.distances import PANEL, WORD, below, distances_of_four, lowest_bit

from .vectors import bit_count, column_minima

PatchArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
MOST_MATCHES = 60
_FAR = 2**31 - 2
_SLACK = 256  # how far the shortlists of four targets may lie apart and still share one product
# These allocate nothing. Counting references to their arguments, atomically, would cost more than their work.
_helper = njit(nogil=True, _nrt=False)  # type: ignore[call-overload]


@_helper
def _read(patches: PatchArrays, patch: int, rows: np.ndarray, row: int) -> int:
    """Copies a patch into `rows[row]`, and returns its squared norm."""
    volume, centres, offsets, places = patches
    site, turn = divmod(np.uint32(patch), np.uint32(len(offsets)))
    centre, voxels = centres[site], offsets.shape[1]
    for v in range(voxels):
        rows[row, v] = volume[np.uintp(centre + offsets[turn, v])]
    for axis in range(places.shape[1]):
        rows[row, voxels + axis] = places[site, axis]
    norm = np.int32(0)
    for v in range(rows.shape[1]):
        norm = np.int32(norm + np.int32(rows[row, v] * rows[row, v]))
    return int(norm)


@kernel()
def read_patches(patches: PatchArrays, chosen: np.ndarray, rows: np.ndarray) -> None:
    """Copies the `chosen` patches into the int16 `rows`."""
    for row in range(len(chosen)):
        _read(patches, chosen[row], rows, row)


@_helper
def _kth_smallest(word: np.ndarray, k: int) -> int:
    """Quickselect on 64 values, whose partitions are bit masks."""
    undecided, found = -1, 0
    while undecided:
        pivot = word[lowest_bit(undecided)]
        lower = below(word, 0, pivot)
        if bit_count(lower) < k:
            found = pivot
            undecided &= ~below(word, 0, pivot + 1)
        else:
            undecided &= lower
    return found


@_helper
def _keep_best(word: np.ndarray, columns: np.ndarray, count: int, k: int) -> int:
    """Moves the k least of `count` values to the front, with their columns, and returns the greatest of them."""
    for i in range(count, WORD):
        word[i] = _FAR
    kth = _kth_smallest(word, k)
    kept = below(word, 0, kth)
    tied = below(word, 0, kth + 1) & ~kept
    for _ in range(k - bit_count(kept)):
        kept |= tied & -tied
        tied &= tied - 1
    for i in range(k):
        source = lowest_bit(kept)
        word[i], columns[i] = word[source], columns[source]
        kept &= kept - 1
    return kth


@kernel()
def best_matches(
    targets: PatchArrays,
    chosen: np.ndarray,
    starts: np.ndarray,
    atlas: PatchArrays,
    order: np.ndarray,
    shortlist: int,
    ranks: np.ndarray,
    ssd: np.ndarray,
) -> None:
    """For target `chosen[i]`, the K best of the atlas patches `order[starts[i]:][:shortlist]`. `starts` must ascend.

    `ranks` (N, K) gets their positions in `order`, ascending, and `ssd` their distances. The first of a tie wins.
    """
    k, pairs = ranks.shape[1], (atlas[2].shape[1] + atlas[3].shape[1] + 1) // 2
    words, slots = -(-shortlist // WORD), (shortlist + _SLACK) // PANEL + 3
    # The band is a ring of panels, so each atlas patch is read once, and stays in the cache while it is needed.
    panels, norms = np.zeros((slots, pairs, PANEL, 2), np.int16), np.zeros((slots, PANEL), np.int32)
    held = np.full(slots, -1)
    rows, row_norms = np.zeros((5, 2 * pairs), np.int16), np.zeros(4, np.int32)
    row_pairs, panel_pairs = rows.view(np.int32), panels.view(np.int32)
    distances = np.zeros((4, slots * PANEL + WORD), np.int32)
    flat, word, columns = distances.reshape(-1), np.zeros(WORD, np.int32), np.zeros(WORD, np.int64)
    first = 0
    while first < len(chosen):
        group = np.int64(0)
        while group < 4 and first + group < len(chosen) and starts[first + group] - starts[first] <= _SLACK:
            row_norms[group] = _read(targets, chosen[first + group], rows, group)
            group += 1
        low = starts[first] // PANEL
        slot = low % slots
        for panel in range(low, (starts[first + group - 1] + shortlist - 1) // PANEL + 1):
            if held[slot] != panel:
                held[slot] = panel
                for column in range(min(PANEL, len(order) - panel * PANEL)):
                    norms[slot, column] = _read(atlas, order[panel * PANEL + column], rows, np.int64(4))
                    for pair in range(pairs):
                        panel_pairs[slot, pair, column, 0] = row_pairs[4, pair]
            distances_of_four(rows, 0, panels, norms, slot, distances, (panel - low) * PANEL)
            slot = slot + 1 if slot + 1 < slots else 0

        for member in range(group):
            start = member * distances.shape[1] + starts[first + member] - low * PANEL
            for i in range(start + shortlist, start + words * WORD):
                flat[i] = _FAR
            # K of the 64 column minima are at most their Kth, and on average only ten other values are.
            column_minima(flat, start, words, word)
            limit, count = _kth_smallest(word, k) + 1, 0
            for offset in range(start, start + words * WORD, WORD):
                bits = below(flat, offset, limit)
                while bits:
                    at = offset + lowest_bit(bits)
                    word[np.uintp(count)], columns[np.uintp(count)] = flat[np.uintp(at)], at
                    bits &= bits - 1
                    count += 1
                    if count == WORD:
                        limit, count = _keep_best(word, columns, count, k), k
            _keep_best(word, columns, count, k)
            for i in range(k):
                ranks[first + member, i] = starts[first + member] + columns[i] - start
                ssd[first + member, i] = word[i] + row_norms[member]
        first += int(group)
