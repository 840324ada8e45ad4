"""Biomarker error of DENSE series with simulated background phase, with and without its removal.

python -m tests.benchmarks.dense_background DATA

Each series is measured in its true outlines, less CSF, against the same series without background phase. It is
doubtful if the reader or the check of the regions says so.
"""

from collections import defaultdict
from dataclasses import replace
from sys import argv

import numpy as np

from brainbundles.dense.background import without_background
from brainbundles.dense.postprocessing import CheckRegionsd
from brainbundles.dense.regions import REGIONS, measure, without_fluid
from brainbundles.dense.simulation import simulate

from ..dense_background import BACKGROUNDS, with_background, with_wave
from .dense_accuracy import anatomies, random_protocol


def series(data):
    """In 128 × 128 pixels: the simulator's motion in each anatomy, and three waves in each whole head."""
    for number, anatomy in enumerate(anatomies(data)):
        rng = np.random.default_rng([1, number])
        for is_wave in (False, *[True] * 3 * anatomy.has_head):
            protocol = random_protocol(rng, "flat" if anatomy.has_head else "scan")
            protocol = replace(protocol, shape=(128, 128), pixel=protocol.pixel * protocol.shape[0] / 128)
            if is_wave:
                yield "still scalp", with_wave(simulate(anatomy, replace(protocol, motion=0, flow=0), rng), rng), rng
            else:
                yield "all tissue pulses", simulate(anatomy, protocol, rng), rng


def peaks(series, labels):
    return np.array([found.peak_displacement_um for found in measure(series, labels).values()])


def main(data):
    rows, check = defaultdict(list), CheckRegionsd(dict.fromkeys(REGIONS, (0, np.inf)))
    for motion, made, rng in series(data):
        labels = without_fluid(made.series(), made.labels)
        true = peaks(made.series(), labels)
        for name in BACKGROUNDS:
            raw = with_background(made, name, rng).series()
            corrected = without_background(raw)
            errors = [100 * np.abs(peaks(each, labels) / true - 1) for each in (raw, corrected)]
            rows[motion, name].append(
                (*errors, bool(check({"series": corrected, "pred": labels, "doubts": ()})["doubts"]))
            )
    print(
        "| Motion | Background | Mean error, % | After removal, % | Doubtful | Largest error that is not doubted, % |"
    )
    for (motion, name), values in rows.items():
        before, after, doubtful = map(np.array, zip(*values, strict=True))
        largest = f"{after[~doubtful].max():.1f}" if not doubtful.all() else ""
        errors = f"{before.mean():.1f} | {after.mean():.1f}"
        print(f"| {motion} | {name} | {errors} | {doubtful.sum()} of {len(values)} | {largest} |")


if __name__ == "__main__":
    main(*argv[1:])
