"""Pictures of a result. The scan and what is drawn on it are separate layers, so a page can hide one."""

from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO

import numpy as np
from nibabel.affines import voxel_sizes
from PIL import Image, ImageColor

from ..core.label_table import LabelTable
from ..core.scan import Scan
from ..core.segmentation import Segmentation
from ..kernels.threads import on_threads
from .slices import AXIAL, CORONAL, SAGITTAL, Cut, Framing, Plane, frame

# Fractions of the brain's extent that pass through the cerebellum, hippocampi, basal ganglia and ventricles.
# Sagittal slices avoid the midline, where there is more fissure than brain.
_FRACTIONS = {
    AXIAL: (0.24, 0.46, 0.58, 0.78),
    CORONAL: (0.26, 0.48, 0.62, 0.78),
    SAGITTAL: (0.30, 0.46, 0.54, 0.70),
}
_CENTRAL = {AXIAL: 0.52, CORONAL: 0.48, SAGITTAL: 0.46}
_BRAIN_PIXELS, _HEAD_PIXELS, _THUMBNAIL_PIXELS = 320, 380, 104
_MARGIN_MM = 8.0
_MASK_COLOR = (255, 200, 40)


@dataclass(frozen=True)
class Picture:
    """One slice: the scan as JPEG, and transparent PNG layers of the same size by name."""

    cut: Cut
    scan: bytes
    layers: dict[str, bytes]


def label_pictures(result: Segmentation, framing: Framing) -> dict[Plane, list[Picture]]:
    """Four slices of the brain in each plane, with the layers `fill` and `edges`."""
    palette = _palette(result.table)

    def draw(plane: Plane, fraction: float) -> Picture:
        cut = _cut(framing, plane, fraction, _BRAIN_PIXELS)
        channels = _channels(result, cut)
        layers = {"fill": png(channels, palette), "edges": png(channels * edges_of(channels), palette)}
        return Picture(cut, backdrop(result.scan, framing, cut), layers)

    return {plane: on_threads(partial(draw, plane), fractions) for plane, fractions in _FRACTIONS.items()}


def mask_pictures(result: Segmentation, framing: Framing) -> list[Picture]:
    """One slice in each plane, with the layer `outline`."""
    palette = np.array([(0, 0, 0), _MASK_COLOR], np.uint8)
    pictures = []
    for plane, fraction in _CENTRAL.items():
        cut = _cut(framing, plane, fraction, _HEAD_PIXELS)
        inside = cut.sample(result.brain_mask, result.scan.affine, order=1) > 0.5
        outline = png(edges_of(inside).astype(np.uint8), palette)
        pictures.append(Picture(cut, backdrop(result.scan, framing, cut), {"outline": outline}))
    return pictures


def map_pictures(result: Segmentation, volume: np.ndarray, steps: np.ndarray, colors: np.ndarray) -> list[Picture]:
    """One slice in each plane, with the layer `map`: where `volume` is not 0, the colour of the next of its `steps`."""
    framing, palette, pictures = frame(result), np.vstack([(0, 0, 0), colors]).astype(np.uint8), []
    for plane, fraction in {AXIAL: 0.7, CORONAL: 0.48, SAGITTAL: 0.3}.items():
        cut = _cut(framing, plane, fraction, _HEAD_PIXELS)
        values = cut.sample(volume, result.scan.affine)
        layer = png((values > 0) * (1 + np.searchsorted(steps[:-1], values)), palette)
        pictures.append(Picture(cut, backdrop(result.scan, framing, cut), {"map": layer}))
    return pictures


def denoising_pictures(result: Segmentation, framing: Framing) -> dict[str, list[Picture]]:
    """One slice in each plane of the scan, of the denoised scan, and of their difference at four times the contrast."""
    if result.denoised is None:
        return {}
    reach = (framing.white - framing.black) / 8
    cuts = [_cut(framing, plane, fraction, _HEAD_PIXELS) for plane, fraction in _CENTRAL.items()]
    views = {
        "Scan": (result.scan.data, framing),
        "Denoised": (result.denoised, framing),
        "Removed": (result.scan.data - result.denoised, replace(framing, black=-reach, white=reach)),
    }
    return {
        name: [Picture(cut, backdrop(replace(result.scan, data=data), window, cut), {}) for cut in cuts]
        for name, (data, window) in views.items()
    }


def thumbnail(result: Segmentation) -> bytes:
    """A JPEG of a few kilobytes: an axial, a coronal and a sagittal slice with their labels, left on the left."""
    framing = frame(result)
    palette = _palette(result.table)
    side = _THUMBNAIL_PIXELS
    strip = Image.new("RGB", (3 * side, side))
    for place, (plane, fraction) in enumerate(_CENTRAL.items()):
        cut = _cut(framing, plane, fraction, side)
        grey, channels = framing.grey(result.scan, cut)[..., None], _channels(result, cut)
        blend = np.where(channels[..., None] > 0, 0.5 * grey + 0.5 * palette[channels], grey)
        rows, columns = cut.shape
        strip.paste(Image.fromarray(blend.astype(np.uint8)), (place * side + (side - columns) // 2, (side - rows) // 2))
    return jpeg(strip, quality=75)


def _cut(framing: Framing, plane: Plane, fraction: float, pixels: int) -> Cut:
    """The slice `fraction` of the way through the brain, in at most `pixels`."""
    box = framing.brain.padded(_MARGIN_MM)
    return Cut(plane, framing.brain.position(plane, fraction), box, box.size.max() / pixels)


def _palette(table: LabelTable) -> np.ndarray:
    return np.array([(0, 0, 0), *(ImageColor.getrgb(label.color)[:3] for label in table)], np.uint8)


def backdrop(scan: Scan, framing: Framing, cut: Cut) -> bytes:
    """Sampling takes most of a report's time, so pixels finer than the voxels are left to Pillow, which is quicker."""
    coarse = replace(cut, pixel=max(cut.pixel, 0.9 * voxel_sizes(scan.affine).min()))
    # The spare row and column cover what rounding may add to the finer picture.
    image = Image.fromarray(np.pad(framing.grey(scan, coarse), (0, 1), mode="edge"))
    rows, columns = cut.shape
    scale = cut.pixel / coarse.pixel
    return jpeg(image.resize((columns, rows), Image.Resampling.BICUBIC, (0, 0, columns * scale, rows * scale)))


def _channels(result: Segmentation, cut: Cut) -> np.ndarray:
    """Each pixel's row of the palette: 0 for background, and for an id that the table lacks."""
    ids = np.array(result.table.channel_ids)
    labels = cut.sample(result.labels, result.scan.affine)
    order = np.argsort(ids)
    nearest = order[np.searchsorted(ids[order], labels).clip(max=len(ids) - 1)]
    return np.where(ids[nearest] == labels, nearest, 0)


def edges_of(regions: np.ndarray) -> np.ndarray:
    """The pixels on both sides of every border."""
    edges = np.zeros(regions.shape, bool)
    for view, marked in ((regions, edges), (regions.T, edges.T)):
        border = view[1:] != view[:-1]
        marked[1:] |= border
        marked[:-1] |= border
    return edges


def jpeg(image: Image.Image, quality: int = 85) -> bytes:
    image.save(stream := BytesIO(), "JPEG", quality=quality, optimize=True)
    return stream.getvalue()


def png(channels: np.ndarray, palette: np.ndarray) -> bytes:
    """Channel 0 is transparent. An indexed PNG is smaller and quicker to pack, but holds only 256 colours."""
    stream = BytesIO()
    if len(palette) <= 256:
        image = Image.fromarray(channels.astype(np.uint8))
        image.putpalette(palette.tobytes())
        image.save(stream, "PNG", transparency=0)
    else:
        Image.fromarray(np.dstack([palette[channels], 255 * (channels > 0)]).astype(np.uint8)).save(stream, "PNG")
    return stream.getvalue()
