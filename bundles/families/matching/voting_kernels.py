"""What matched patches add to the image: votes for labels, or intensities.

A call adds only to the flat target voxels from `span[0]` to `span[1]`. So threads can share `sums`, and every voxel is
summed in the same order however many there are.
"""

import numpy as np

from brainbundles.kernels.compiler import kernel
from brainbundles.self_organising.distances import lowest_bit

from .search_kernels import PatchArrays
from .vectors import add_where_equal, prefetch

EPSILON = 1e-6
_RING = 2048  # atlas patches kept at hand; neighbouring targets match the same ones


@kernel()
def add_votes(
    targets: PatchArrays,
    chosen: np.ndarray,
    ranks: np.ndarray,
    ssd: np.ndarray,
    atlas: PatchArrays,
    order: np.ndarray,
    channels: np.ndarray,
    window: np.ndarray,
    rows: np.ndarray,
    span: tuple[int, int],
    sums: np.ndarray,
) -> None:
    """Each match adds `window` / (SSD + ε) to column c − 1 of `sums`, wherever its patch of `channels` is c > 0.

    `rows` gives each flat target voxel its row of `sums`, or -1.
    """
    _, centres, offsets, _ = atlas
    sites, steps, reach = targets[1], targets[2][0], targets[2][0, -1]
    voxels, classes = len(window), sums.shape[1]
    width, side, places = -(-voxels // 32) * 32, round(voxels ** (1 / 3)), np.zeros(voxels, np.int64)
    held, patches = np.full(_RING, -1), np.zeros((_RING, width), np.int16)
    kinds, kind_counts = np.zeros((_RING, voxels), np.int16), np.zeros(_RING, np.int64)
    votes, present = np.zeros((classes + 1, width), np.float32), np.zeros(classes, np.int64)
    in_patch, in_target = np.full(classes + 1, -1), np.full(classes + 1, -1)
    for n in range(len(chosen)):
        # Sorted targets lie all over the volume, so their voxels are asked for well before they are needed.
        prefetch(sites, chosen[min(n + 2, len(chosen) - 1)])
        centre, following = sites[chosen[n]], sites[chosen[min(n + 1, len(chosen) - 1)]]
        if span[0] <= following <= span[1]:
            for v in range(side // 2, voxels, side):
                prefetch(rows, following + steps[v])
        if not span[0] - reach <= centre <= span[1] + reach:
            continue
        for v in range(voxels):
            voxel = centre + steps[v]
            places[v] = rows[np.uintp(voxel)] if span[0] <= voxel <= span[1] else -1
            prefetch(sums, places[v] * classes)
        count = 0
        for match in range(ranks.shape[1]):
            rank = ranks[n, match]
            slot = np.uintp(rank & (_RING - 1))
            if held[slot] != rank:
                site, turn = divmod(np.uint32(order[rank]), np.uint32(len(offsets)))
                found, middle = 0, centres[site]
                for v in range(voxels):
                    patches[slot, v] = channels[np.uintp(middle + offsets[turn, v])]
                if classes < 64:
                    bits = 0
                    for v in range(voxels):
                        bits |= 1 << patches[slot, v]
                    bits &= ~1
                    while bits:
                        kinds[slot, found], found, bits = lowest_bit(bits), found + 1, bits & (bits - 1)
                else:
                    for v in range(voxels):
                        if patches[slot, v] and in_patch[patches[slot, v]] != rank:
                            in_patch[patches[slot, v]], kinds[slot, found], found = rank, patches[slot, v], found + 1
                    for i in range(found):
                        in_patch[kinds[slot, i]] = -1
                held[slot], kind_counts[slot] = rank, found
            weight = np.float32(1 / (ssd[n, match] + EPSILON))
            for i in range(kind_counts[slot]):
                kind = kinds[slot, i]
                if in_target[kind] != n:
                    in_target[kind], present[count] = n, kind
                    count += 1
                    for v in range(width):
                        votes[kind, v] = 0
                add_where_equal(votes, kind, patches, slot, weight)
        for i in range(count):
            kind = np.uintp(present[i])
            for v in range(voxels):
                if places[v] >= 0:
                    sums[np.uintp(places[v]), kind - np.uintp(1)] += window[v] * votes[kind, v]


@kernel()
def add_intensities(
    patches: PatchArrays,
    chosen: np.ndarray,
    ranks: np.ndarray,
    ssd: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
    window: np.ndarray,
    span: tuple[int, int],
    sums: np.ndarray,
) -> None:
    """Each match adds its patch of `values`, times `window` / SSD, to `sums[:, 0]`, and those weights to `sums[:, 1]`.

    A patch finds itself at SSD 0, and would drown the others. So it weighs as much as the best of them.
    """
    _, centres, offsets, _ = patches
    voxels = len(window)
    width, side = -(-voxels // 32) * 32, round(voxels ** (1 / 3))
    held, ring, mean = np.full(_RING, -1), np.zeros((_RING, width), np.float32), np.zeros(width, np.float32)
    for n in range(len(chosen)):
        if not span[0] - offsets[0, -1] <= centres[chosen[n]] <= span[1] + offsets[0, -1]:
            continue
        centre = centres[chosen[n]]
        for v in range(side // 2, voxels, side):
            prefetch(sums, 2 * (centre + offsets[0, v]))
        least, total = 2**31, np.float32(0)
        for match in range(ranks.shape[1]):
            least = min(least, ssd[n, match] if ssd[n, match] else 2**31)
        for v in range(width):
            mean[v] = 0
        for match in range(ranks.shape[1]):
            rank = ranks[n, match]
            slot = np.uintp(rank & (_RING - 1))
            if held[slot] != rank:
                held[slot], middle = rank, centres[order[rank]]
                for v in range(voxels):
                    ring[slot, v] = values[np.uintp(middle + offsets[0, v])]
            weight = np.float32(1) / np.float32(max(ssd[n, match], least) if least < 2**31 else 1)
            total += weight
            for v in range(width):
                mean[v] += weight * ring[slot, v]
        for v in range(voxels):
            voxel = centre + offsets[0, v]
            if span[0] <= voxel <= span[1]:
                sums[np.uintp(voxel), 0] += window[v] * mean[v]
                sums[np.uintp(voxel), 1] += window[v] * total
