"""Intensities that would break every later scaling, and that have a right answer.

Each function mends float32 `data` in place and returns a note of what it did. It leaves an ordinary scan untouched.
"""

from itertools import product

import numpy as np

_NEIGHBOURS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])


def _sample(data: np.ndarray) -> np.ndarray:
    """Some 300,000 voxels, without the value that pads the image."""
    step = max(1, round((data.size / 300_000) ** (1 / 3)))
    values = data[::step, ::step, ::step]
    return values[values != padding_of(data)]


def padding_of(data: np.ndarray) -> float:
    """The value in at least half of the corners, or NaN."""
    values, counts = np.unique(data[np.ix_(*([0, -1],) * 3)], return_counts=True)
    return values[counts.argmax()] if counts.max() >= 4 else np.nan


def undo_overflow(data: np.ndarray) -> tuple[str, ...]:
    """Unsigned values that were stored as signed ones: the brightest have wrapped round to the most negative."""
    low, high = float(data.min()), float(data.max())
    if not (0 < 0.8 * high < -low < 1.25 * high):
        return ()
    negative = data < 0
    # Where a true signal changes its sign it passes through zero. Where it has wrapped, it leaps the whole range.
    edge = negative[1:] != negative[:-1]
    if not 0 < edge.mean() < 0.12:  # Noise around zero leaps too, and everywhere.
        return ()
    sides = np.sort([data[1:][edge], data[:-1][edge]], axis=0)
    is_padding = np.count_nonzero(sides[0] == low) > sides.shape[1] / 2
    if is_padding or np.median(sides[1] - sides[0]) < 0.7 * (high - low):
        return ()
    whole = 2.0 ** np.ceil(np.log2(high - low))
    data[negative] += whole if high - low > 0.9 * whole else high - low  # The latter if DICOM has rescaled them.
    return (f"repaired: {np.count_nonzero(negative):,} bright voxels had overflowed to negative values",)


def remove_outliers(data: np.ndarray) -> tuple[str, ...]:
    """Spikes, and voxels far below zero, take the median of their sound neighbours."""
    if (values := _sample(data)).size < 1000:
        return ()
    low, high = np.percentile(values, (5, 99))
    floor, span = min(low, 0), high - min(low, 0)
    if high == low or span <= 0:
        return ()
    # Vessels and fat reach four times the span, but they have bright neighbours. Interpolation rings to -0.2.
    bright, dark = data > floor + 2 * span, data < 3 * floor - 0.25 * span
    dark &= data != padding_of(data)
    suspect = bright | dark
    if not 0 < np.count_nonzero(suspect) < 0.05 * data.size:
        return ()
    places, notes = np.argwhere(suspect), []
    wrong, mended = np.zeros(len(places), bool), np.zeros(len(places), np.float32)
    for part in np.array_split(np.arange(len(places)), len(places) // 50_000 + 1):
        own = data[tuple(places[part].T)]
        around = tuple(np.abs((places[part, None] + _NEIGHBOURS).T).clip(max=np.array(data.shape)[:, None, None] - 1))
        near = data[around]
        is_alone = own - floor > 4 * (np.sort(near, axis=0)[-4] - floor)
        wrong[part] = (own < floor) | (own > floor + 8 * span) | is_alone
        sound = np.ma.median(np.ma.array(near, mask=suspect[around]), axis=0)
        mended[part] = np.where(np.ma.getmaskarray(sound), np.where(own < floor, floor, high), sound.data)
    changed = tuple(places[wrong].T)
    data[changed] = mended[wrong]
    for mask, kind in ((bright, "far brighter than the rest (spikes)"), (dark, "far below zero")):
        if count := np.count_nonzero(mask[changed]):
            notes.append(f"repaired: {count:,} voxels that were {kind} took the values of their neighbours")
    return tuple(notes)


def lift_signed_fluid(data: np.ndarray, spacing: np.ndarray) -> tuple[str, ...]:
    """A phase-sensitive inversion recovery keeps the signal's sign, so fluid is darker than air and bone."""
    steps = np.maximum(4 / spacing, 1).round().astype(int)
    coarse = data[:: steps[0], :: steps[1], :: steps[2]]
    measured = (coarse != 0) & (coarse != coarse.min()) & (coarse != padding_of(data))
    if (values := coarse[measured]).size < 1000:
        return ()
    points = np.argwhere(measured) * steps * spacing
    distances = np.linalg.norm(points - points.mean(0), axis=1)
    first, air, third = np.percentile(values[distances >= np.percentile(distances, 90)], (25, 50, 75))
    noise = (third - first) / 1.35
    if np.percentile(distances, 95) < 90 or not (head := np.abs(values - air) > 4 * noise).any():
        return ()
    inner = values[np.linalg.norm(points - np.median(points[head], axis=0), axis=1) < 60]
    fluid, white = np.percentile(inner, (2, 85)) if inner.size else (air, air)
    if min(air - fluid, white - air) <= max(4 * noise, 0.1 * (white - fluid)):
        return ()
    from scipy import ndimage

    signal, blank = np.abs(data - np.float32(air)), (data == 0) | (data == padding_of(data))
    parts, _ = ndimage.label(ndimage.uniform_filter(signal * ~blank, 3) < 2 * noise)
    sizes = np.bincount(parts.ravel(), minlength=2) * spacing.prod()
    sizes[0] = 0
    # At some inversion times grey matter has no signal either. Then only the air around the head can be told.
    is_empty = sizes >= (sizes.max() if np.mean(np.abs(inner - air) < 2 * noise) > 0.15 else 500)
    empty = ndimage.maximum_filter(is_empty[parts], 3) & (signal < 4 * noise)
    np.maximum(data - np.float32(fluid - 0.15 * (white - fluid)), 0, out=data)  # as bright as fluid is in other T1s
    data[empty] = np.where(blank, 0, signal)[empty]
    return (
        "repaired: fluid was darker than air, as in a phase-sensitive inversion recovery; air and bone were darkened",
    )


def darken_noisy_air(data: np.ndarray, spacing: np.ndarray) -> tuple[str, ...]:
    """MP2RAGE's uniform image is a ratio, so where there is no signal it is noise around the middle of its range."""
    if min(data.shape) < 32 or (values := _sample(data)).size < 1000:
        return ()
    low, high = np.percentile(values, (0.5, 99.5))
    if (found := _air_and_head(data, spacing, low, high - low)) is None:
        return ()
    from scipy import ndimage

    air, head = found
    # Tissue is smooth along some axis, even at an edge. Noise is rough along all three.
    rough = np.full_like(data, np.inf)
    for axis in range(3):
        np.minimum(rough, np.abs(ndimage.correlate1d(data, [1, -2, 1], axis, mode="mirror")), out=rough)
    level = np.median(rough[air])
    rough = ndimage.gaussian_filter(np.minimum(rough, level, out=rough), 1.0, truncate=2)
    in_air, in_tissue = np.median(rough[air]), np.percentile(rough[head], 90)
    parts, _ = ndimage.label(rough > (in_air + in_tissue) / 2)
    is_large = np.bincount(parts.ravel()) * spacing.prod() > 200
    is_large[0] = False
    noise = is_large[parts]
    # Specks and islands of the noise are smooth by chance.
    noise |= ndimage.uniform_filter(noise.view(np.uint8) * np.uint8(255), 5) > 190
    padding = data == padding_of(data)
    parts, _ = ndimage.label(~noise & ~padding)
    noise = parts != 1 + np.bincount(parts.ravel(), minlength=2)[1:].argmax()
    np.maximum(data - values.min(), 0, out=data)
    data[noise] *= 0.04  # Not to zero, which means that a scan was stripped or cut there.
    data[padding] = 0
    return ("repaired: the bright noise in air and bone, as MP2RAGE has it, was darkened",)


def _least_change(blocks: np.ndarray) -> float:
    """The variance of steps along a block's smoothest direction, over the block's own. Scalp and skull are layers."""
    changes = []
    for step in _NEIGHBOURS[:13]:
        cuts = ([slice(max(way * s, 0), 4 + min(way * s, 0)) for s in step] for way in (1, -1))
        here, there = (blocks[:, x, y, z] for x, y, z in cuts)
        changes.append(np.mean((here - there) ** 2, axis=(1, 2, 3)))
    return float(np.median(np.min(changes, axis=0) / blocks.var(axis=(1, 2, 3))))


def _air_and_head(data: np.ndarray, spacing: np.ndarray, low: float, span: float) -> list[tuple] | None:
    """Indices of voxels at the image's rim and of the inner head, if the first are even, bright noise."""
    starts = np.stack(np.meshgrid(*(np.linspace(0, side - 4, 20, dtype=int) for side in data.shape)), -1).reshape(-1, 3)
    voxels = starts[:, None] + np.array(list(product(range(4), repeat=3)))
    blocks = data[tuple(voxels.T)].T
    kept = (blocks.std(1) > 0) & ((blocks == padding_of(data)).mean(1) < 0.5)
    if kept.sum() < 500 or span <= 0:
        return None
    starts, voxels, blocks = starts[kept], voxels[kept], (blocks[kept] - low) / span
    distances = np.linalg.norm((starts - starts.mean(0)) * spacing, axis=1)
    far = np.argsort(distances)[-len(starts) // 10 :]
    if np.median(distances[far]) < 90:  # mm: the rim of a stripped brain, which coarse voxels make rough
        return None
    noise, (first, level, third) = np.median(blocks[far].std(1)), np.percentile(blocks[far].mean(1), (25, 50, 75))
    is_noise = noise > 0.05 and 0.25 < level < 0.75 and third - first < 0.7 * noise
    smooth = blocks.std(1) < 0.5 * noise
    if not is_noise or smooth.mean() < 0.02 or _least_change(blocks[far].reshape(-1, 4, 4, 4)) < 0.45:
        return None
    inner = np.argsort(np.linalg.norm((starts - np.median(starts[smooth], axis=0)) * spacing, axis=1))
    return [tuple(voxels[part].reshape(-1, 3).T) for part in (far, inner[: smooth.sum() // 2])]
