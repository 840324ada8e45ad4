"""The report of one series: its outlines, its peak map and each region's curve."""

from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes
from PIL import Image, ImageColor
from scipy import ndimage

from brainbundles.report.figures import edges_of, jpeg
from brainbundles.report.html import render

from .frames import BOX_MM, header_frame, in_frame, similarity
from .regions import REGIONS, TABLE
from .result import DenseResult
from .series import signal_weight

_PIXELS, _THUMBNAIL_PIXELS = 380, 104
_SHOWN_MM = 7.0  # and interpolation adds up to a pixel
# Dark to bright, and far from the colours of the outlines.
_RAMP = np.array([(0, 0, 0), (70, 20, 110), (185, 45, 125), (250, 140, 150), (255, 245, 240)])


def render_report(result: DenseResult, record: dict[str, Any]) -> str:
    """One HTML page that needs no other file and no script. `record` is the content of the `_dseg.json`."""
    *shape, gates, directions = result.series.displacement.shape
    highest = max([1.0, *(max(found.curve_um) for found in result.biomarkers.values())])
    steps = 10.0 ** np.floor(np.log10(highest / 4)) * np.array([1, 2, 5, 10])
    step = steps[steps >= highest / 4][0]
    return render(
        Path(__file__).with_name("templates") / "dense_report.html",
        record=record,
        regions=dict(zip(REGIONS, TABLE, strict=True)),
        pictures=[jpeg(picture, 90) for picture in _pictures(result, _PIXELS)],
        ramp=["#" + bytes(color.tolist()).hex() for color in _RAMP],
        brightest=_brightest(result),
        curves={region: found.curve_um for region, found in result.biomarkers.items()},
        ticks=(step * np.arange(np.ceil(highest / step) + 1)).tolist(),
        gates=gates,
        shape=shape,
        directions=directions,
        spacing=voxel_sizes(result.scan.affine),
    )


def thumbnail(result: DenseResult) -> bytes:
    """The report's three pictures side by side, in a JPEG of a few kilobytes."""
    return jpeg(Image.fromarray(np.hstack([np.asarray(each) for each in _pictures(result, _THUMBNAIL_PIXELS)])), 75)


def _brightest(result: DenseResult) -> float:
    """The µm at the top of the peak map's scale."""
    peaks = 1000 * result.series.peak[result.slice_labels > 0]
    return float(50 * np.ceil(max(1, 1.2 * np.percentile(peaks, 98)) / 50)) if peaks.size else 500.0


def _pictures(result: DenseResult, side: int) -> list[Image.Image]:
    """The magnitude, its outlines and the peak map, at the quarter turn that is nearest to upright.

    The slice holds the face's profile, and only the two regions are known to be brain, so only they and their
    surroundings are shown.
    """
    series, labels, header = result.series, result.slice_labels, header_frame(result.series)
    pose = np.linalg.solve(header, result.frame)
    turn = 90 * round(np.degrees(np.arctan2(-pose[0, 1], pose[1, 1])) / 90)
    whole = header @ similarity(turn, mirror=np.linalg.det(pose) < 0)
    near = np.column_stack([whole[:, :2] * np.sqrt(abs(np.linalg.det(pose))), result.frame[:, 2]])

    weight = signal_weight(series.magnitude)
    grey = (series.magnitude / np.percentile(series.magnitude[weight >= 0.5 * weight.max()], 99.5)).clip(0, 1)
    peak = (1000 * series.peak / _brightest(result)).clip(0, 1) * (weight > 0.3)
    is_near = labels.any() & (ndimage.distance_transform_edt(labels == 0, series.pixel_size) <= _SHOWN_MM)
    layers = np.stack([grey * is_near, peak * is_near, *(labels == index for index in REGIONS.values())])
    close = np.rot90(in_frame(layers, near, (side, side), BOX_MM / side).numpy(), axes=(1, 2))
    colours = np.stack([np.interp(close[1], np.linspace(0, 1, len(_RAMP)), channel) for channel in _RAMP.T], -1)
    magnitude = 255 * close[0, ..., None]
    pictures = [Image.fromarray(np.broadcast_to(magnitude, (side, side, 3)).astype(np.uint8))]
    for backdrop in (magnitude, colours):
        picture = np.broadcast_to(backdrop, (side, side, 3)).astype(np.uint8)
        for region, label in zip(close[2:] > 0.5, TABLE, strict=True):
            picture[edges_of(region) & (region | (side >= _PIXELS))] = ImageColor.getrgb(label.color)
        pictures.append(Image.fromarray(picture))
    return pictures
