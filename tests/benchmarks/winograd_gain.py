"""Seconds that slant's U-Net takes in float32, with the Winograd loops and without. Run it on an idle machine.

python tests/benchmarks/winograd_gain.py
"""

import os
import time
from statistics import median

import torch

from brainbundles.bundle import open_bundle
from brainbundles.networks.winograd import SWITCH

TILE, PATCHES, REPEATS = (1, 1, 96, 120, 96), (2, 1, 80, 96, 80), 5


def seconds(unet, shape, learn):
    image, times = torch.rand(shape), []
    for _ in range(1 + REPEATS):  # the first one compiles
        start = time.perf_counter()
        with torch.set_grad_enabled(learn):
            levels = unet(image)
        if learn:
            sum(level.mean() for level in levels).backward()
        times.append(time.perf_counter() - start)
    return median(times[1:])


def main():
    with open_bundle("slant", settings={"device": "cpu"}) as parser:
        unet = parser.get_parsed_content("network").unet
    print(f"{torch.get_num_threads()} threads, median of {REPEATS}")
    for title, shape, learn in (("a tile", TILE, False), ("two patches, forwards and backwards", PATCHES, True)):
        times = []
        for value in ("1", "0"):
            os.environ[SWITCH] = value
            times.append(seconds(unet, shape, learn))
        print(f"{title}: {times[0]:.2f} s with the loops, {times[1]:.2f} s without")


if __name__ == "__main__":
    main()
