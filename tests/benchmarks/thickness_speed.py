"""The time of cortical thickness, beside antspyx's `kelly_kapowski` (DiReCT) on the same scan, on an idle machine.

python -m tests.benchmarks.thickness_speed SCAN [peer]
"""

import sys
import time

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from brainbundles.bundle import open_bundle
from brainbundles.engine.pipeline import Pipeline

from .speed import run


def peer(result):
    """With its default 45 iterations, on the tissues of the same labels, cropped to the brain."""
    import ants

    (box,) = ndimage.find_objects((result.labels > 0).astype(np.uint8))
    labels, spacing = np.pad(result.labels[box], 4), voxel_sizes(result.scan.affine).tolist()
    grey = np.isin(labels, [label.index for label in result.thickness.structures])
    white = np.isin(labels, [label.index for label in result.table if label.group == "Cerebral white matter"])
    volumes = (1 + grey + 2 * white, *(ndimage.gaussian_filter(each.astype("f4"), 0.5) for each in (grey, white)))
    images = [ants.from_numpy(each.astype("f4"), spacing=spacing) for each in volumes]
    start = time.perf_counter()
    ants.kelly_kapowski(*images)
    print(f"antspyx {ants.__version__}, kelly_kapowski: {time.perf_counter() - start:.0f} s")


def main(scan, *parts):
    run("slant", scan, 3, "slant", "--set", "thickness=false")
    run("slant with thickness", scan, 3, "slant")
    with open_bundle("slant", ["inference"], {"thickness": True}) as parser:
        result = Pipeline.of(parser)(scan)
        step = sys.modules["scripts.thickness"].MeasureThickness(result.table)
    start = time.perf_counter()
    step(result)
    print(f"thickness alone: {time.perf_counter() - start:.1f} s", flush=True)
    if "peer" in parts:
        peer(result)


if __name__ == "__main__":
    main(*sys.argv[1:])
