"""The area, in cm², at which a brain has been cut: by the image's edge, or by zeros in the place of a part."""

from itertools import product

import numpy as np
from scipy import ndimage

from ..core.grid import Grid


def _at_2_mm(grid: Grid, *volumes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    steps = np.maximum((2 / grid.spacing).round().astype(int), 1)
    return grid.spacing * steps, [each[:: steps[0], :: steps[1], :: steps[2]] for each in volumes]


def area_on_edge(mask: np.ndarray, grid: Grid) -> float:
    """The largest area of `mask` on one face of the image."""
    return max(
        np.count_nonzero(np.moveaxis(mask, axis, 0)[end]) * grid.voxel_volume / grid.spacing[axis] / 100
        for axis, end in product(range(3), (0, -1))
    )


def area_on_padding(volume: np.ndarray, mask: np.ndarray, grid: Grid) -> float:
    """The largest area, facing one way, at which bright brain ends in a centimetre of exact zeros."""
    spacing, (volume, mask) = _at_2_mm(grid, volume, mask)
    bright, areas = mask & (volume > 0.6 * np.median(volume[mask])), []
    for axis, way in product(range(3), (1, -1)):
        brain, empty = (np.moveaxis(each, axis, 0)[::way] for each in (bright, volume == 0))
        empty = np.pad(empty, ((0, 5), (0, 0), (0, 0)), constant_values=True)
        ends = brain & np.all([empty[ahead : ahead + len(brain)] for ahead in range(1, 6)], axis=0)
        areas.append(ends.sum() * spacing.prod() / spacing[axis] / 100)
    return max(areas)


def area_on_blank_slices(volume: np.ndarray, mask: np.ndarray, grid: Grid) -> float:
    """The largest area of brain on both sides of slices that hold one value throughout, as lost slices do."""
    areas = [0.0]
    for axis in range(3):
        slices, brain = np.moveaxis(volume, axis, 0), np.moveaxis(mask, axis, 0)
        filled = np.flatnonzero(np.ptp(slices[:, ::3, ::3], axis=(1, 2)))
        for gap in np.flatnonzero(np.diff(filled) > 1):
            both = np.count_nonzero(brain[filled[gap]] & brain[filled[gap + 1]])
            areas.append(both * grid.voxel_volume / grid.spacing[axis] / 100)
    return max(areas)


def flat_area(mask: np.ndarray, grid: Grid) -> float:
    """The largest part of the surface of `mask` that lies in one plane, at any angle. The image's edge is no surface.

    A stripped brain ends in zeros all round, so only the shape shows a cut.
    """
    spacing, (mask,) = _at_2_mm(grid, mask)
    (box,) = ndimage.find_objects(mask.astype(np.uint8)) or [(slice(0, 2),) * 3]
    mask = mask[tuple(slice(max(part.start - 4, 0), part.stop + 4) for part in box)]
    surface = mask & ~ndimage.binary_erosion(mask, border_value=1)
    smooth = ndimage.gaussian_filter(mask.astype(np.float32), np.maximum(3 / spacing, 1), mode="nearest")
    points = np.argwhere(surface) * spacing
    normals = np.stack([slope[surface] for slope in np.gradient(smooth, *spacing)], 1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
    areas = [0.0]
    for seed in range(0, len(points), len(points) // 200 + 1):
        normal, near = normals[seed], np.array([seed])
        for _ in range(3):  # The voxels' steps tilt the normal at one point, but not the mean of many.
            layer = np.abs(normal * spacing).max()
            parallel = np.flatnonzero(normals @ normal > np.cos(np.radians(12)))
            near = parallel[np.abs((points[parallel] - points[near].mean(0)) @ normal) <= 0.55 * layer]
            if not len(near):
                break
            normal = normals[near].mean(0) / np.linalg.norm(normals[near].mean(0))
        else:
            areas.append(len(near) * spacing.prod() / layer / 100)
    return max(areas)
