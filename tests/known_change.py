"""Scans with a known change of volume. Each is warped by a field that is made at 1 mm from labels of its own."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

HIPPOCAMPI, VENTRICLES, FLUID = (47, 48), (4, 11, 49, 50, 51, 52), (0, 46)


def regions(labels):
    return {
        "Whole brain": ~np.isin(labels, VENTRICLES + FLUID),
        "Right Hippocampus": labels == 47,
        "Left Hippocampus": labels == 48,
        "Ventricles": np.isin(labels, VENTRICLES),
    }


def spreading(labels, spacing, brain=-0.01, hippocampi=(-0.03, -0.08), ventricles=0.1):
    """The displacement in voxels (3, X, Y, Z) without curl whose divergence is the change. It reaches far."""
    rates = np.zeros(labels.shape, np.float32)
    for region, rate in zip(regions(labels).values(), (brain, *hippocampi, ventricles), strict=True):
        rates[region] = rate
    shape = [fft.next_fast_len(side + 24, True) for side in labels.shape]
    waves = np.meshgrid(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]), indexing="ij", sparse=True)
    waves = [(2 * np.pi * wave / size).astype(np.float32) for wave, size in zip(waves, spacing, strict=True)]
    potential = fft.rfftn(rates, shape) / np.maximum(sum(wave**2 for wave in waves), 1e-9)
    crop = tuple(map(slice, labels.shape))
    parts = [fft.irfftn(-1j * wave * potential, shape)[crop] / size for wave, size in zip(waves, spacing, strict=True)]
    return np.stack(parts).astype(np.float32)


def receding(region, spacing, share, reach=2.5):
    """The displacement by which the border of `region` alone moves, and changes its volume by `share`.

    Nothing moves more than a few times `reach` mm from it, so its inside stays as it was, and its neighbours stretch.
    """
    smooth = ndimage.gaussian_filter(region.astype(np.float32), reach / np.asarray(spacing))
    field = np.stack(np.gradient(smooth)) / np.square(spacing, dtype=np.float32)[:, None, None, None]
    return field * np.float32(share * region.sum() / _outflow(field, region))


def shrinking(region, spacing, share, reach=3.0):
    """The displacement that scales `region` about its centre, and fades within `reach` mm around it."""
    distance = ndimage.distance_transform_edt(~region, spacing)
    offsets = np.indices(region.shape, np.float32) - np.float32(ndimage.center_of_mass(region))[:, None, None, None]
    return offsets * (np.cos(np.pi / 2 * np.minimum(distance / reach, 1)) ** 2 * ((1 + share) ** (1 / 3) - 1)).astype(
        "f4"
    )


def _outflow(field, region):
    return sum(np.gradient(part, axis=axis)[region].sum() for axis, part in enumerate(field))


def warped(image, field, order=3):
    """`image` after each point has moved by `field`. Zeros around a stripped brain stay zeros."""
    points = np.indices(image.shape, np.float32)
    # One step towards the inverse of the field is enough: it is a fraction of a voxel.
    slopes = (np.gradient(part) for part in field)
    points -= field - np.stack([sum(s * f for s, f in zip(slope, field, strict=True)) for slope in slopes])
    inside = ndimage.map_coordinates(image > 0, points, order=0, mode="nearest")
    out = np.zeros(image.shape, np.float32)
    out[inside] = ndimage.map_coordinates(image, points[:, inside], np.float32, order, "nearest").clip(1e-3)
    return out


def true_changes(field, labels):
    """The change in percent of each region, from the determinant of the field's Jacobian."""
    slopes = [np.gradient(part) for part in field]
    changes = {}
    for name, region in regions(labels).items():
        (a, b, c), (d, e, f), (g, h, i) = (
            [x[region] + (m == n) for n, x in enumerate(row)] for m, row in enumerate(slopes)
        )
        changes[name] = 100 * float(np.mean(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) - 1)
    return changes


def within_skull(field, labels, spacing, gap=3.0):
    """`field`, faded within `gap` mm of the brain, so that the skull stays."""
    return field * (1 - ndimage.distance_transform_edt(labels == 0, spacing).astype(np.float32) / gap).clip(0)


def wasted(image, labels, share):
    """No warp: the brain's surface, in the sulci too, turns to fluid until the brain has lost `share` of its volume."""
    brain = regions(labels)["Whole brain"]
    surface = brain & ndimage.binary_dilation(labels == 0)
    fluid, grey = np.median(image[np.isin(labels, (51, 52))]), np.median(image[labels >= 100])
    lost = -share * brain.sum() / surface.sum()
    return np.where(surface, np.maximum(image - lost * (grey - fluid), 1e-3), image).astype(np.float32)


def rescanned(image, affine, seed, scale=1.0, noise=0.03):
    """As another session gives it: the head moved, a new bias field and more noise, and the scanner's `scale`."""
    random = np.random.default_rng(seed)
    turn = Rotation.from_rotvec(random.normal(0, 0.04, 3)).as_matrix() / scale
    matrix, middle = np.linalg.inv(affine[:3, :3]) @ turn @ affine[:3, :3], np.array(image.shape) / 2
    moved = ndimage.affine_transform(image, matrix, middle - matrix @ middle + random.normal(0, 1, 3), order=2)
    bias = ndimage.zoom(random.normal(0, 0.05, (4, 4, 4)), np.array(image.shape) / 4, np.float32, order=1)
    level = np.percentile(image[image > 0], 75)
    noisy = np.abs(moved * np.exp(bias) + noise * level * random.standard_normal(image.shape, np.float32))
    return np.where(moved > 0.01 * level, noisy, 0).astype(np.float32)
