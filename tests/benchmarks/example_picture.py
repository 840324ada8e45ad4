"""The README's picture: slant's labels on a head, in three planes. It was made from the unpacked studyforrest scan.

python tests/benchmarks/example_picture.py SCAN docs/example.jpg
"""

import sys

import numpy as np
from PIL import Image, ImageDraw

from brainbundles import segment
from brainbundles.report import figures
from brainbundles.report.slices import AXIAL, CORONAL, SAGITTAL, frame

HEIGHT = 330
VIEWS = ((AXIAL, 0.52, "LR"), (CORONAL, 0.48, "LR"), (SAGITTAL, 0.46, "PA"))


def panel(result, framing, plane, fraction, sides):
    cut = figures._cut(framing, plane, fraction, 2 * HEIGHT)
    grey, channels = framing.grey(result.scan, cut)[..., None], figures._channels(result, cut)
    blend = np.where(channels[..., None] > 0, (grey / 2 + figures._palette(result.table)[channels] / 2), grey)
    image = Image.fromarray(blend.astype(np.uint8)).resize((HEIGHT * cut.shape[1] // cut.shape[0], HEIGHT))
    for letter, across in zip(sides, (6, image.width - 16), strict=True):
        ImageDraw.Draw(image).text((across, 6), letter, "white", font_size=14)
    return np.asarray(image)


def main(scan, picture):
    result = segment(scan)
    Image.fromarray(np.hstack([panel(result, frame(result), *view) for view in VIEWS])).save(picture, quality=88)


if __name__ == "__main__":
    main(*sys.argv[1:])
